"""The answer must not change when the same problem is put in another way.

Each seed draws a small market and a combination of features. Two runs agree if neither profit beats the
other's bound, and their profits and bounds are close.
"""

import copy

import numpy as np
import pytest
from market_edits import edited_market, in_place, random_edit
from markets import random_tables
from plant_edits import edited_consumer, random_plant_edit
from plants import CONTRACTS, UTILITY
from small import rows

from linopy_dr import simulate, solve, stack_table, study
from linopy_dr.case import case_from_tables

pytestmark = pytest.mark.filterwarnings(
    "ignore::linopy_dr.errors.DrmodelWarning", "error:THIS IS A BUG", "error:The search expected"
)
SLOW_SEEDS = range(100, 106)
GAP, CLOSE = 0.002, 0.01
LOOSE = 0.05  # Where a gap is left open, another form may spend the same work in another way.
FEATURES = [
    "contracts",
    "risk",
    "utility",
    "blocks",
    "tranches",
    "widths",
    "unlinked",
    "cap",
    "sites",
    "target",
]
MEGAWATTS = {
    "arcs": ["capacity"],
    "units": ["capacity", "firm_load"],
    "offers": ["quantity"],
    "demand": ["demand"],
    "reserve": ["requirement"],
    "consumer": ["max_load", "max_ilr", "firm_load"],
    "utility": ["quantity"],
    "contracts": ["quantity"],
    "targets": ["min_energy", "max_energy"],
    "settings": ["quantity_tick", "min_tranche"],
}
PRICES = {
    "offers": ["price"],
    "consumer": ["value"],
    "utility": ["value"],
    "contracts": ["strike", "premium"],
    "targets": ["penalty"],
    "settings": [
        "price_tick",
        "max_ilr_price",
        "energy_shortfall_price",
        "energy_surplus_price",
        "reserve_shortfall_price",
    ],
}
LABELS = ["scenario", "node", "from", "to", "island", "unit", "arc"]


def seeds(quick, thorough):
    """Each test has seeds of its own, so that between them they try many combinations."""
    slow = [pytest.param(seed, marks=pytest.mark.slow) for seed in SLOW_SEEDS]
    return pytest.mark.parametrize("seed", [quick, pytest.param(thorough, marks=pytest.mark.thorough), *slow])


def drawn(seed, scenarios=3, features=FEATURES):
    """A random market's tables, with three of the features. Its settings are a dict."""
    random = np.random.default_rng([seed, 1])
    chosen = set(random.choice(features, 3, replace=False))
    if seed not in SLOW_SEEDS:
        chosen.discard("sites")  # A second site takes ten times as long.
    tables = random_tables(seed, scenarios, sites=1 + ("sites" in chosen))
    settings = {row["name"]: row["value"] for row in tables["settings"]}
    tables["settings"] = settings | {"price_tick": 0.01, "quantity_tick": 0.001}
    # Prices and demands that are not round, since with a tie there is more than one right answer.
    for row in tables["offers"]:
        row["price"] += round(random.uniform(0, 0.9), 3)
    for row in tables["demand"]:
        row["demand"] += round(random.uniform(0.1, 2), 4)
    for row in tables["reserve"]:
        row["requirement"] += round(random.uniform(0.1, 2), 4)
    site = tables["consumer"][0]
    node, value, firm = site["node"], site["value"], site["firm_load"]
    if "contracts" in chosen:
        tables["contracts"] = rows(CONTRACTS, (node, "swap", 6, 9, 0), (node, "cap", 8, 11.5, 0.5))
    if chosen & {"utility", "blocks"}:
        rest = site["max_load"] - firm - 7
        blocks = [(firm, value, 0), (7, value, int("blocks" in chosen)), (rest, value - 4, 0)]
        tables["utility"] = rows(UTILITY, *((node, *block) for block in blocks if block[0]))
    if "target" in chosen:
        tables["targets"] = rows("node max_energy penalty", (node, (firm + 6) / 2, 8))
    for feature, more in {
        "risk": {"risk_weight": 0.5, "risk_tail": 0.4},
        "tranches": {"max_bid_tranches": 2, "max_ilr_tranches": 1},
        "widths": {"min_tranche": 3},
        "unlinked": {"ilr_linked": 0},
        "cap": {"max_ilr_price": 6},
    }.items():
        tables["settings"] |= more if feature in chosen else {}
    return tables


def solved(tables, **options):
    return solve(case_from_tables(tables), gap=GAP, **options)


def scaled(tables, columns, factor):
    tables = copy.deepcopy(tables)
    for table in tables.keys() & columns.keys():
        for row in [tables[table]] if table == "settings" else tables[table]:
            row |= {name: row[name] * factor for name in columns[table] if row.get(name) is not None}
    return tables


def assert_same_answer(one, other, factor=1):
    """`other` is in units that make its profit `factor` times that of `one`."""
    profits = np.array([one.risk_adjusted_profit, other.risk_adjusted_profit / factor])
    bounds = np.array([one.bound, other.bound / factor])
    size = max(np.abs(bounds).max(), 1)
    assert profits.max() <= bounds.min() + 1e-5 * size
    close = CLOSE if one.status == other.status == "optimal" else LOOSE
    assert np.ptp(profits) <= close * size and np.ptp(bounds) <= close * size
    for solution in (one, other):
        assert solution.status == "optimal" or solution.gap_reason
        assert solution.clairvoyant_profit is None or solution.expected_profit <= solution.clairvoyant_profit


@seeds(0, 1)
@pytest.mark.parametrize(("columns", "factor"), [(MEGAWATTS, 1000), (PRICES, 1000)], ids=["MW", "prices"])
def test_scaled_up(seed, columns, factor):
    tables = drawn(seed)
    assert_same_answer(solved(tables), solved(scaled(tables, columns, factor)), factor)


@seeds(2, 3)
@pytest.mark.parametrize(("columns", "factor"), [(MEGAWATTS, 0.02), (PRICES, 0.02)], ids=["MW", "prices"])
def test_scaled_down(seed, columns, factor):
    tables = drawn(seed)
    assert_same_answer(solved(tables), solved(scaled(tables, columns, factor)), factor)


@seeds(4, 5)
def test_labels_renamed_and_rows_reordered(seed):
    tables, random = drawn(seed), np.random.default_rng(seed)
    names = {}

    def renamed(row):
        new = {
            key: names.setdefault(row[key], f"x{random.integers(10**6)}") for key in LABELS if row.get(key)
        }
        return row | new

    other = {"settings": tables["settings"]}
    for table in sorted(tables.keys() - other.keys()):
        own = [renamed(row) for row in tables[table]]
        other[table] = own if table == "utility" else list(random.permutation(own))  # Blocks are in order.
    first = solved(tables)
    assert_same_answer(first, solved(other))
    stacks = stack_table(first)
    carried = simulate(case_from_tables(other), stacks.assign(node=stacks.node.map(names)))
    assert carried.expected_profit == pytest.approx(
        first.expected_profit, abs=1e-4 + first.tie_range.values.max()
    )


@seeds(6, 7)
def test_every_tranche_split(seed):
    tables = drawn(seed)
    halves = [row | {"quantity": row["quantity"] * share} for row in tables["offers"] for share in (0.3, 0.7)]
    assert_same_answer(solved(tables), solved(tables | {"offers": halves}))


@seeds(8, 9)
def test_a_period_made_a_day_of_one(seed):
    tables = drawn(seed)
    period = solved(tables)
    day = solved(tables | {"scenarios": [row | {"period": "noon"} for row in tables["scenarios"]]})
    names = [
        "expected_profit",
        "objective",
        "bound",
        "status",
        "truthful_profit",
        "clairvoyant_profit",
        "gain",
    ]
    assert [day.attrs[name] for name in names] == pytest.approx([period.attrs[name] for name in names])


@seeds(10, 11)
def test_a_quantity_counted_in_other_units(seed, tmp_path):
    def counted_in(unit):
        tax = f"""
            emitted = m.add_variables(0, coords=each, name="emitted")
            m.add_constraints(emitted - {0.8 / unit} * output(m, "plant B") == 0, name="emissions")
            add_cost(m, {2.5 * unit} * emitted)
        """
        wear = f"""
            worn = m.add_variables(0, coords=cells, name="worn")
            m.add_constraints(worn - {1 / unit} * load >= {-9 / unit}, name="wear")
            profit = profit - {1.5 * unit} * worn
        """
        return edited_consumer(edited_market(tmp_path / str(unit), tax), energy=wear)

    tables = drawn(seed)
    assert_same_answer(solved(tables, models=counted_in(1)), solved(tables, models=counted_in(1e-6)))


@seeds(12, 13)
def test_an_edit_made_in_place(seed, tmp_path, monkeypatch):
    tables = drawn(seed, 4, [each for each in FEATURES if each not in ("sites", "blocks", "widths")])
    tables["scenarios"] = [{"scenario": f"s{n + 1}", "period": "ab"[n % 2]} for n in range(4)]
    edits = random_plant_edit(seed)
    edits["limits"] += "m.add_constraints(load <= 10 + float(case.demand.mean()), name='as_the_town')\n"
    folder = edited_consumer(edited_market(tmp_path / "models", random_edit(seed)), **edits)
    given = solved(tables, models=folder)
    in_place(folder, monkeypatch)
    edited = solved(tables)
    assert (edited.expected_profit, edited.bound) == pytest.approx((given.expected_profit, given.bound))


@seeds(14, 15)
def test_a_day_backtested_against_its_own_single_scenario(seed):
    tables = drawn(seed, 2, [each for each in FEATURES if each != "target"])
    tables["scenarios"] = [{"scenario": label, "period": label} for label in ("s1", "s2")]
    case = case_from_tables(tables)
    earned = study("backtest", case, actual=case, gap=GAP).total_profit.to_series()
    assert earned["stochastic"] == pytest.approx(solve(case, gap=GAP).total_profit, rel=1e-6, abs=1e-6)
    assert earned.max() <= earned["clairvoyant"] + 1e-6
