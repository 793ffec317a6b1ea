"""Each block of the full market on its own, against hand arithmetic."""

import re

import numpy as np
import pytest
from scipy.optimize import linprog
from small import rows

import linopy_dr
from linopy_dr.case import case_from_tables, export_case, load_case
from linopy_dr.errors import InputError

ENDS = np.array([0, 0.14495, 0.32247, 0.5, 0.67753, 0.85505, 1])
SLOPES = np.array([0.1087125, 0.46742, 0.82247, 1.17753, 1.53258, 1.8912875])


def two_nodes(scenarios="s", arc=None, **tables):
    """A plant at $10 feeds 60 MW of demand over one line. Another, at $50, stands beside the demand."""
    return {
        "scenarios": rows("scenario", *([name] for name in scenarios.split())),
        "nodes": rows("node island", ("A", "X"), ("B", "X")),
        "arcs": [{"arc": "AB", "from": "A", "to": "B", "capacity": 100} | (arc or {})],
        "units": rows("unit node", ("cheap", "A"), ("dear", "B")),
        "offers": rows(
            "unit kind price quantity", ("cheap", "generation", 10, 200), ("dear", "generation", 50, 200)
        ),
        "demand": rows("node demand", ("B", 60)),
    } | tables


def cleared(tables):
    return linopy_dr.clear(case_from_tables(tables), jobs=1)


def output(result, unit):
    return result.generation.sel(unit=unit).sum("offer_tranche").values


def loss(flow, capacity, resistance):
    corners = np.append(0, np.cumsum(np.diff(ENDS) * SLOPES)) * resistance * capacity**2 / 100
    return np.interp(abs(flow), ENDS * capacity, corners)


def test_losses_raise_the_price_at_the_receiving_end():
    arcs = rows(
        "scenario arc from to capacity reverse_capacity resistance loss_segments fixed_loss",
        ("forward", "AB", "A", "B", 100, None, 0.1),
        ("reverse", "AB", "B", "A", 500, 100, 0.1),
        ("three", "AB", "A", "B", 100, None, 0.1, 3),
        ("one", "AB", "A", "B", 100, None, 0.1, 1),
        ("fixed", "AB", "A", "B", 100, None, None, None, 4),
    )
    result = cleared(two_nodes("forward reverse three one fixed", arcs=arcs))
    assert result.node_price.sel(node="B").values == pytest.approx(
        [10 / 0.882247] * 2 + [10 / 0.9] * 2 + [10]
    )
    sent = output(result, "cheap")
    assert sent[:2] - loss(sent[:2], 100, 0.1) == pytest.approx(60)
    assert sent[2] - 31.01 * 0.0232575 - (sent[2] - 31.01) * 0.1 == pytest.approx(60)
    assert sent[3:] == pytest.approx([60 / 0.9, 64])
    assert result.flow.values[:, 0] == pytest.approx([sent[0], -sent[0], sent[2], sent[3], 62])


def test_ramps_limit_movement_unless_breaking_them_is_cheaper():
    units = rows(
        "scenario unit node initial_generation ramp_up ramp_down movement_cost",
        ("", "cheap", "A"),
        ("", "dear", "B"),
        ("up", "cheap", "A", 20, 15),
        ("down", "dear", "B", 40, None, 10),
        ("moving", "cheap", "A", 20, None, None, 2),
    )
    tables = two_nodes("up down moving", units=units)
    hard = cleared(tables)
    assert output(hard, "cheap") == pytest.approx([35, 30, 60])
    assert hard.node_price.sel(node="B").values == pytest.approx([50, 10, 12])
    soft = cleared(tables | {"settings": {"ramp_violation_price": 25}})
    assert output(soft, "cheap") == pytest.approx([60, 60, 60])
    assert soft.node_price.sel(node="B").values == pytest.approx([35, 10, 12])


def test_security_constraints_hold_on_each_side_and_give_way_at_their_penalty():
    constraints = rows(
        "scenario constraint lower upper penalty",
        ("flow", "line", None, 80),
        ("soft", "line", None, 80, 5),
        ("floor", "must run", 25),
    )
    terms = rows(
        "constraint kind member factor", ("line", "flow", "AB", 2), ("must run", "generation", "dear", 1)
    )
    result = cleared(two_nodes("flow soft floor", constraints=constraints, constraint_terms=terms))
    assert output(result, "cheap") == pytest.approx([40, 60, 35])
    assert result.node_price.sel(node="B").values == pytest.approx([50, 20, 10])


def test_a_pricing_node_spreads_its_load_and_averages_its_buses_prices():
    tables = two_nodes(
        arc={"capacity": 10},
        nodes=rows("node island", ("A", "X"), ("B", "X"), ("hub", "X"), ("idle", "X"), ("off", "X")),
        pricing_nodes=rows("node bus share", ("hub", "A", 0.25), ("hub", "B", 0.75), ("idle", "A", 1)),
        demand=rows("node demand", ("hub", 60)),
        consumer=rows("node value max_load max_ilr firm_load", ("hub", 100, 30, 0, 20)),
    )
    result = cleared(tables)
    assert (output(result, "cheap"), output(result, "dear")) == pytest.approx((30, 50))
    assert result.node_price.values[0] == pytest.approx([10, 50, 40, 10, np.nan], nan_ok=True)


def test_demand_is_shed_in_steps():
    steps = rows("price share", (20, 0.1), (30, 0.2))
    demand = rows("scenario node demand", ("a", "B", 110), ("b", "B", 125), ("c", "B", 200))
    result = cleared(two_nodes("a b c", demand=demand, energy_scarcity=steps))
    assert result.node_price.sel(node="B").values == pytest.approx([20, 30, 50])
    assert output(result, "dear") == pytest.approx([0, 0, 40])


def test_an_all_or_nothing_bid_is_not_split():
    tables = two_nodes("fits too_big")
    tables["offers"] += rows(
        "scenario unit kind price quantity all_or_nothing",
        ("fits", "dear", "consumption", 20, 50, 1),
        ("too_big", "dear", "consumption", 20, 60, 1),
    )
    # 40 MW gain $10 each, and every further MW loses $30.
    assert cleared(tables).consumption.sum(["unit", "offer_tranche"]).values == pytest.approx([50, 0])


def test_each_reserve_class_has_its_own_offers_limits_and_price():
    tables = two_nodes(
        units=rows("unit node capacity", ("cheap", "A", 100), ("dear", "B")),
        reserve=rows("island requirement fast_requirement", ("X", 30, 30)),
    )
    tables["offers"] += rows(
        "unit kind price quantity reserve_class reserve_share capacity_weight",
        ("cheap", "reserve", 1, 100, "FIR", None, 2),
        ("cheap", "reserve", 2, 100, None, 0.1),
        ("dear", "ilr", 200, 100, "FIR"),
        ("dear", "ilr", 7, 100, "SIR"),
    )
    result = cleared(tables)
    # 30 MW of FIR take 60 MW of capacity. Each MW of output given up costs $40, and 0.1 MW of SIR at $5 more.
    assert output(result, "cheap") == pytest.approx(40)
    assert result.island_reserve_price.values.ravel() == pytest.approx([1 + 2 * 40.5, 7])


def test_risk_sets_the_reserve_and_enters_the_energy_price():
    tables = two_nodes(
        "plain offset scarce extended floor",
        risks=rows(
            "scenario risk reserve_class island offset factor extended",
            ("", "trip", "SIR", "X"),
            ("offset", "trip", "SIR", "X", -20, 0.5),
            ("extended", "trip", "SIR", "X", 0, 1, 1),
        ),
        risk_terms=rows("risk kind member factor", ("trip", "generation", "cheap", 1)),
        reserve=rows("scenario island requirement", ("floor", "X", 70)),
        reserve_scarcity=rows(
            "scenario island reserve_class price quantity",
            ("scarce", "X", "SIR", 3, 25),
            ("extended", "X", "SIR", 3, 25),
        ),
    )
    tables["offers"] += rows("unit kind price quantity", ("dear", "reserve", 8, 100))
    result = cleared(tables)
    assert result.island_reserve.sel(reserve_class="SIR").values.ravel() == pytest.approx(
        [60, 20, 35, 60, 70]
    )
    assert result.node_price.sel(node="B").values == pytest.approx([18, 14, 18, 18, 10])
    assert result.island_reserve_price.sel(reserve_class="SIR").values.ravel() == pytest.approx(8)


def two_islands(count, seed=0):
    """Random markets with a plant, a reserve offer and a fixed risk on each side of a lossy link."""
    rng = np.random.default_rng(seed)
    data = [
        {
            "energy": rng.integers(5, 40, 2),
            "reserve": rng.choice([1, 4, 30, 90], 2, replace=False),
            "demand": rng.integers(95, 200, 2),
            "risk": rng.integers(20, 90, 2),
            "round_power": rng.choice([np.nan, 10, 45]),
        }
        for _ in range(count)
    ]
    sides = [(f"s{s}", i, island, each) for s, each in enumerate(data) for i, island in enumerate("NS")]
    tables = {
        "scenarios": [{"scenario": f"s{s}"} for s in range(count)],
        "nodes": rows("node island", "NN", "SS"),
        "arcs": rows(
            "arc from to capacity reverse_capacity resistance",
            ("NS", "N", "S", 100, 0, 0.1),
            ("SN", "S", "N", 100, 0, 0.1),
        ),
        "units": rows("unit node", "NN", "SS"),
        "offers": rows(
            "scenario unit kind price quantity",
            *((s, island, "generation", each["energy"][i], 500) for s, i, island, each in sides),
            *((s, island, "reserve", each["reserve"][i], 500) for s, i, island, each in sides),
        ),
        "demand": rows(
            "scenario node demand", *((s, island, each["demand"][i]) for s, i, island, each in sides)
        ),
        "risks": rows(
            "scenario risk reserve_class island offset shared_cover",
            *((s, island, "SIR", island, each["risk"][i], 0.8) for s, i, island, each in sides),
        ),
        "sharing": rows(
            "scenario island reserve_class forward_limit reverse_limit reverse_threshold "
            "round_power_limit free_reserve",
            *((s, island, "SIR", 50, 40, 25, each["round_power"], 3) for s, _, island, each in sides),
        ),
        "sharing_links": rows("island capacity resistance limit", ("N", 100, 0.1, 90), ("S", 100, 0.1, 90)),
    }
    return tables, data


def cost_at_export(each, sender, export):
    """The least cost with the export given, when all that is left is a small LP for each zone."""
    receiver, now = 1 - sender, loss(export, 100, 0.1)
    output = each["demand"][[sender, receiver]] + [export, now - export]
    if output[1] < -1e-9:
        return np.inf
    has_round_power = not np.isnan(each["round_power"])
    zones = [(50 * has_round_power, 0)]
    zones += [(50, min(40, export - 25))] if export >= 25 else []
    zones += [(50, 40)] if export <= each["round_power"] else []
    costs = []
    for forward, reverse in zones:
        # Blend points on the exact curves of (sent, received), which are concave.
        corners = np.concatenate([-ENDS, ENDS]) * 100
        sent_forward = np.clip(np.append(corners - export, 0), 0, min(forward, 90 - export))
        got_forward = sent_forward - loss(export + sent_forward, 100, 0.1) + now
        got_reverse = np.clip(np.append(export - corners, 0), 0, reverse)
        sent_reverse = got_reverse + loss(export - got_reverse, 100, 0.1) - now
        zero, one = np.zeros(15), np.ones(15)
        limits = [
            ([-1, 0, *zero, *(-0.8 * got_reverse)], -each["risk"][sender]),
            ([0, -1, *(-0.8 * got_forward), *zero], -each["risk"][receiver]),
            ([-1, 0, *sent_forward, *zero], 3),
            ([0, -1, *zero, *sent_reverse], 3),
            ([0, 0, *zero, *sent_reverse], 40),
            ([0, 0, *one, *zero], 1),
            ([0, 0, *zero, *one], 1),
        ]
        prices = [*each["reserve"][[sender, receiver]], *zero, *zero]
        costs.append(linprog(prices, *map(list, zip(*limits, strict=True))).fun)
    return each["energy"][[sender, receiver]] @ output + min(costs)


@pytest.mark.slow
def test_sharing_matches_a_search_over_exports_and_zones():
    tables, data = two_islands(24)
    result = cleared(tables)
    for s, each in enumerate(data):
        flows = result.flow.values[s]
        assert flows.min() == pytest.approx(0, abs=1e-7)
        sender = int(result.export_segment[s].sum("segment").argmax("island"))
        cost = float(result.market_cost[s])
        assert cost == pytest.approx(cost_at_export(each, sender, round(flows[sender], 9)), abs=0.01)
        tried = [
            cost_at_export(each, side, export)
            for side in (0, 1)
            for export in (0, 10, 25, 35, 45, 65, 80, 90)
        ]
        assert cost <= min(tried) + 0.01
    for used in (
        result.forward_received,
        result.reverse_received,
        result.round_power_zone,
        result.reverse_zone,
    ):
        assert used.max() > 0.5


@pytest.mark.slow
def test_the_formulations_agree_on_a_lossy_market_with_the_site_at_a_pricing_node():
    tables = two_nodes(
        "low high",
        {"resistance": 0.1, "fixed_loss": 1},
        nodes=rows("node island", ("A", "X"), ("B", "X"), ("hub", "X")),
        pricing_nodes=rows("node bus share", ("hub", "A", 0.25), ("hub", "B", 0.75)),
        demand=rows("scenario node demand", ("low", "B", 30), ("high", "B", 55)),
        consumer=rows("node value max_load max_ilr firm_load", ("hub", 40, 60, 0, 0)),
    )
    # The site takes all it may, or all that the line delivers before the dear plant sets the price.
    most = (100 - loss(100, 100, 0.1) - 0.5 - 55) / 0.75
    low, high = (2.5 + 7.5 / (1 - 0.1 * slope) for slope in SLOPES[-2:])
    by_hand = (60 * (40 - low) + most * (40 - high)) / 2
    for formulation in ("price-map", "strengthened"):
        solution = linopy_dr.solve(case_from_tables(tables), formulation=formulation, jobs=1)
        assert solution.expected_profit == pytest.approx(by_hand, abs=0.1)
        assert solution.attrs["bound"] >= by_hand - 1e-6


def test_the_extra_tables_survive_export(tmp_path):
    case = case_from_tables(two_islands(3)[0] | {"energy_scarcity": rows("price share", (20, 0.1))})
    export_case(case, tmp_path / "tables")
    assert load_case(tmp_path / "tables").identical(case)


HUB = {"nodes": rows("node island", ("A", "X"), ("B", "X"), ("hub", "X"))}
LINE = {"constraints": rows("constraint upper", ("c", 1))}
FLOW = {"constraint_terms": rows("constraint kind member factor", ("c", "flow", "AB", 1))}
SHARING = two_islands(1)[0]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (two_nodes(arc={"resistance": 0.1, "capacity": None}), "fractions of the capacity"),
        (two_nodes(arc={"resistance": 0.1, "loss_segments": 4}), "must be 1, 3 or 6"),
        (two_nodes(**HUB, pricing_nodes=rows("node bus share", ("hub", "A", 0.5))), "do not sum to 1"),
        (two_nodes(**HUB, pricing_nodes=rows("node bus share", ("hub", "hub", 1))), "itself a pricing node"),
        (two_nodes(**HUB, pricing_nodes=rows("node bus share", ("A", "hub", 1))), "ends at a pricing node"),
        (two_nodes(**LINE), "Add the table constraint_terms"),
        (two_nodes(**FLOW, constraints=rows("constraint lower upper", ("c", 2, 1))), "lower is above upper"),
        (
            two_nodes(
                **LINE, constraint_terms=rows("constraint kind member factor", ("c", "flow", "dear", 1))
            ),
            "from the arcs table",
        ),
        (two_nodes(units=rows("unit node ramp_up", ("cheap", "A", 5), ("dear", "B"))), "initial_generation"),
        (
            two_nodes(
                offers=rows("unit kind price quantity reserve_class", ("cheap", "generation", 1, 1, "FIR"))
            ),
            "applies only to",
        ),
        (two_nodes(reserve=rows("island requirement fast_requirement", ("X", 0, 5))), "no offer is of fast"),
        (SHARING | {"risks": []}, "Add the table risks"),
        (SHARING | {"sharing": SHARING["sharing"][:1]}, "the other island has no row"),
        (SHARING | {"sharing_links": SHARING["sharing_links"][:1]}, "no row in sharing_links"),
        (SHARING | {"arcs": rows("arc from to", ("NS", "N", "S"))}, "one-way links"),
    ],
)
def test_tables_that_make_no_sense_are_refused(tables, message):
    with pytest.raises(InputError, match=re.escape(message)):
        case_from_tables(tables)
