"""Edits to the market file: a way to make them, and a seeded generator of random ones.

`edited_market(folder, random_edit(seed))` gives a `models` folder for any case of `markets.random_market`.
Every edit leaves a market that clears at any load and ILR.
"""

import shutil
import textwrap

import numpy as np

from linopy_dr.market import model_files, model_folder
from linopy_dr.market.model_folder import BUNDLED

HEADER = """

import pandas as pd

from linopy_dr.algebra import amend, positions, sum_named

bundled_build = build


def build(m, case):
    bundled_build(m, case)
    each = [case.indexes["scenario"]]

    def output(m, unit, kind="generation"):
        return total(m[kind].sel(unit=unit, drop=True))

"""


def edited_market(folder, lines, after=""):
    """A folder with a market file whose `build` ends with these lines. They may use `output` and `each`."""
    body = textwrap.dedent(lines).strip() if isinstance(lines, str) else "\n".join(lines)
    folder.mkdir(exist_ok=True)
    text = (BUNDLED / "market.py").read_text(encoding="utf-8") + HEADER + textwrap.indent(body, "    ")
    (folder / "market.py").write_text(f"{text}\n\n\n{textwrap.dedent(after)}", encoding="utf-8")
    return folder


def in_place(folder, monkeypatch):
    """Make the folder's edits those of a checkout's own `models`."""
    edited = {file.name for file in folder.iterdir()}
    shutil.copytree(BUNDLED, folder, dirs_exist_ok=True, ignore=lambda *_: edited)
    for module in (model_files, model_folder):
        monkeypatch.setattr(module, "BUNDLED", folder)


# In each: `u` and `v` are two generators, `n` makes names unique, `mw` is a size and `price` a price.
LINEAR = {
    "cap": 'm.add_constraints(output(m, "{u}") + 0.5 * output(m, "{v}") <= {mw}, name="cap{n}")',
    "scaled": """
        spill{n} = m.add_variables(0, 5, coords=each, name="spill{n}", scaling=10)
        m.add_constraints(output(m, "{u}") - spill{n} <= {mw}, name="scaled{n}", scaling=0.1)
        add_cost(m, {price} * spill{n})
    """,
    "frozen": 'm.add_constraints(output(m, "{u}") <= {mw}, name="frozen{n}", freeze=True)',
    "soft": """
        under{n} = m.add_variables(0, 100, coords=each, name="under{n}")
        m.add_constraints(output(m, "{u}") + under{n} >= {mw}, name="must_run{n}")
        add_cost(m, {price} * under{n})
    """,
    "tax": 'add_cost(m, {price} * (output(m, "{u}") - {mw}))',
    "welfare": """
        flipped = "min" if m.objective.sense == "max" else "max"
        m.add_objective(-1 * m.objective.expression, sense=flipped, overwrite=True)
    """,
    "regions": """
        region = DataArray(["y", "x"], {{"unit": ["{v}", "{u}"]}})
        limit = DataArray([{mw}, 100.0], {{"region": ["x", "y"]}})
        made = total(m["generation"].sel(unit=["{u}", "{v}"]))
        m.add_constraints(sum_at(made, region, limit.region, over="unit") <= limit, name="regions{n}")
    """,
    "import": """
        nodes = pd.Index(["C", "B"], name="node")
        bought{n} = m.add_variables(0, {mw}, coords=[*each, nodes], name="bought{n}")
        amend(m, "energy_balance", bought{n})
        add_cost(m, DataArray([{price}, 19.5], {{"node": ["C", "B"]}}) * bought{n})
    """,
}
INTEGER = {
    "start-up": """
        on{n} = m.add_variables(coords=each, name="on{n}", binary=True)
        m.add_constraints(output(m, "{u}") - 100 * on{n} <= 0, name="off{n}")
        add_cost(m, 10 * {price} * on{n})
    """,
    "machines": """
        running{n} = m.add_variables(0, 9, coords=each, name="running{n}", integer=True)
        m.add_constraints(output(m, "{u}") - {mw} * running{n} <= 0, name="machines{n}")
        add_cost(m, 5 * {price} * running{n})
    """,
    "minimum run": """
        level{n} = m.add_variables({mw}, 100, coords=each, name="level{n}", semi_continuous=True)
        m.add_constraints(level{n} == output(m, "{u}"), name="level_is{n}")
    """,
    "either": """
        either{n} = m.add_variables(0, coords=[*each, pd.Index([0, 1], name="mode")], name="either{n}")
        m.add_constraints(either{n}.sel(mode=0, drop=True) == output(m, "{u}"), name="generating{n}")
        m.add_constraints(either{n}.sel(mode=1, drop=True) == output(m, "{u}", "reserve"), name="holding{n}")
        m.add_sos_constraints(either{n}, sos_type=1, sos_dim="mode")
    """,
    "curve": """
        made{n} = m.add_variables(0, 100, coords=each, name="made{n}")
        fuel{n} = m.add_variables(0, coords=each, name="fuel{n}")
        m.add_constraints(made{n} == output(m, "{u}"), name="made_is{n}")
        ends, burnt = [0, {mw}, 40, 100], [0, {mw} * {price}, {mw} * {price} + 10, 900]
        m.add_piecewise_formulation((made{n}, ends), (fuel{n}, burnt), method="{method}")
        add_cost(m, fuel{n})
    """,
    "indicator": """
        open{n} = m.add_variables(coords=each, name="open{n}", binary=True)
        m.add_indicator_constraints(open{n}, 0, output(m, "{u}") <= {mw} / 2, name="shut{n}")
        m.add_indicator_constraints(open{n}, 1, output(m, "{u}") - output(m, "{v}") {sign} 3, name="wide{n}")
        add_cost(m, {price} * open{n})
    """,
}
QUADRATIC = {
    "rising cost": """
        cleared = m["generation"].sel(unit="{u}", drop=True)
        add_cost(m, {price} / 20 * cleared * cleared)
    """,
    "even shares": """
        pair{n} = m.add_variables(coords=[*each, pd.Index(["{u}", "{v}"], name="unit")], name="pair{n}")
        m.add_constraints(pair{n} == total(m["generation"].sel(unit=["{u}", "{v}"])), name="pair_is{n}")
        one, other = (pair{n}.isel(unit=place, drop=True) for place in (0, 1))
        add_cost(m, {price} / 100 * ((one - other) * one + (other - {mw}) * (other - 2)))
    """,
}


def random_edit(seed, kinds=LINEAR, count=2, including=()):
    """The lines of `count` edits drawn from `kinds`, a union of the tables above, `including` some."""
    rng = np.random.default_rng(seed)
    names = [*including, *rng.choice(list(kinds), count)][:count]
    lines = []
    for n, name in enumerate(rng.permutation(names)):
        u, v = rng.permutation(["plant B", "plant C"])
        values = {
            "mw": rng.choice([4.5, 7.25, 12.5, 18.75]),
            "price": rng.choice([1.5, 3.25, 6.75]),
            "method": rng.choice(["sos2", "incremental"]),
            "sign": rng.choice(["<=", ">=", "=="]),
        }
        text = (LINEAR | INTEGER | QUADRATIC)[name].format(u=u, v=v, n=n, **values)
        lines += textwrap.dedent(text).strip().splitlines()
    return lines
