"""Edits to consumer.py, as a researcher would make them."""

import textwrap
from pathlib import Path

import numpy as np

from linopy_dr.market.model_folder import BUNDLED

FIRST_RELEASE = Path(__file__).parent / "releases" / "0.1.0" / "init" / "models"
_TEMPLATE = """

import numpy as np
import pandas as pd
from linopy_dr.algebra import add_cost, positive_part

_limits, _energy, _reserve = add_limits, add_energy_profit, add_reserve_profit


def add_limits(m, case):
    load, ilr, cells = m["site_load"], m["site_ilr"], m["site_load"].coords
    _limits(m, case)
{limits}


def add_energy_profit(m, case, price):
    load, ilr, cells = m["site_load"], m["site_ilr"], m["site_load"].coords
    profit = _energy(m, case, price)
{energy}
    return profit


def add_reserve_profit(m, case, price):
    load, ilr, cells = m["site_load"], m["site_ilr"], m["site_load"].coords
    profit = _reserve(m, case, price)
{reserve}
    return profit
"""


def edited_consumer(folder, limits="", energy="", reserve=""):
    """A folder whose consumer.py ends each function with these lines. They may change `profit`."""
    bodies = {"limits": limits, "energy": energy, "reserve": reserve}
    added = _TEMPLATE.format(**{k: textwrap.indent(textwrap.dedent(v), "    ") for k, v in bodies.items()})
    return with_consumer(folder, (BUNDLED / "consumer.py").read_text(encoding="utf-8") + added)


def replaced_in(folder, source, *pairs):
    text = (source / "consumer.py").read_text(encoding="utf-8")
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    return with_consumer(folder, text)


def with_consumer(folder, text):
    folder.mkdir(exist_ok=True)
    (folder / "consumer.py").write_text(text, encoding="utf-8")
    return folder


def start_up(above, cost):
    return f"""
on = m.add_variables(coords=cells, binary=True, name="on")
m.add_constraints(load - 1000 * on <= {above}, name="off")
profit = profit - {cost} * on
"""


def random_plant_edit(seed):
    """Keywords for `edited_consumer`: two or three edits that suit `random_market`."""
    random = np.random.default_rng(seed)

    def pick(*values):
        return values[random.integers(len(values))]

    edits = [
        ("limits", f"m.add_constraints(ilr <= {pick(0.3, 0.5, 0.8)} * load, name='share')"),
        ("limits", f"m.add_constraints(load + {pick(0.5, 1)} * ilr <= {pick(22, 27, 35)}, name='together')"),
        ("limits", f"load.update(upper=np.minimum(load.upper, {pick(12, 17)}))"),
        ("energy", start_up(pick(5, 10, 15), pick(10, 25, 60))),
        (
            "energy",  # Steam comes from an electric boiler, or from a limited store of fuel.
            f"""
boiler = m.add_variables(0, 8, cells, name="boiler")
fuel = m.add_variables(0, {pick(6, 10)}, cells, name="fuel")
m.add_constraints(boiler + 0.5 * ilr <= load, name="boiler_power")
m.add_constraints(boiler + 0.9 * fuel >= 5, name="steam")
profit = profit - {pick(4, 9)} * fuel - boiler
""",
        ),
        (
            "energy",
            f"""
lines = m.add_variables(0, 3, cells, name="lines", integer=True)
m.add_constraints({pick(6, 9)} * lines <= load, name="whole_lines")
profit = profit + {pick(7, 20)} * lines
""",
        ),
        ("energy", f"profit = profit + {pick(-6, 4, 12)} * positive_part(price - {pick(6, 10.5)}, 'cap')"),
        ("energy", f"profit = profit + {pick(-5, 5)} * positive_part({pick(5, 9.5)} - price, 'floor')"),
        ("reserve", f"profit = profit - {pick(1, 2.5)} * ilr - 3 * positive_part(ilr - 6, 'wear')"),
    ]
    chosen = {"limits": "", "energy": "", "reserve": ""}
    for number in random.choice(len(edits), pick(2, 3), replace=False):
        chosen[edits[number][0]] += f"{edits[number][1]}\n"
    return chosen
