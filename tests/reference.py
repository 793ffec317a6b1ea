"""A second formulation of the paper's market: voltage angles instead of loops, built label by label."""

import numpy as np
import pandas as pd
from scipy.optimize import linprog


def stacks_table(node, bid=(), ilr=()):
    rows = [
        (node, kind, tranche, price, quantity)
        for kind, stack in (("bid", bid), ("ilr", ilr))
        for tranche, (price, quantity) in enumerate(stack, 1)
    ]
    return pd.DataFrame(rows, columns=["node", "kind", "tranche", "price", "quantity"])


def expected_profit(case, stacks, method="highs-ds", shuffle=None):
    """Clear each scenario with a table of stacks. `shuffle` seeds a reordering of rows and columns."""
    return sum(
        float(case.probability[s]) * clearing(case.isel(scenario=s), stacks, method, shuffle)[1]
        for s in range(case.sizes["scenario"])
    )


def clearing(case, stacks, method="highs-ds", shuffle=None):
    """One scenario's cost to the market, with the stacks in it, and the consumer's profit."""
    data = {name: case[name].values for name in case.variables}
    island = dict(zip(data["node"], data["node_island"], strict=True))
    columns, equal, at_most = [], {}, {}

    def column(cost, lower, upper, *terms):
        columns.append((cost, lower, upper, terms))
        return len(columns) - 1

    for node, demand in zip(data["node"], data["demand"], strict=True):
        equal["energy", node] = demand
        column(data["energy_shortfall_price"], 0, None, (("energy", node), 1))
        column(data["energy_surplus_price"], 0, None, (("energy", node), -1))
    for name, requirement in zip(data["island"], data["reserve_requirement"], strict=True):
        at_most["reserve", name] = -requirement
        column(data["reserve_shortfall_price"], 0, None, (("reserve", name), -1))

    angles = {node: [] for node in data["node"]}
    for a in np.flatnonzero(data["arc_in_service"]):
        start, end, reactance = (data[f"arc_{name}"][a] for name in ("from", "to", "reactance"))
        forwards = np.nan_to_num(data["arc_capacity"][a], nan=np.inf)
        backwards = np.nan_to_num(data["arc_reverse_capacity"][a], nan=forwards)
        column(
            0, -backwards, forwards, (("energy", start), -1), (("energy", end), 1), (("ohm", a), reactance)
        )
        if not np.isnan(reactance):
            equal["ohm", a] = 0
            angles[start].append((("ohm", a), -1))
            angles[end].append((("ohm", a), 1))
    for terms in angles.values():
        column(0, None, None, *terms)

    for u, node in enumerate(data["unit_node"]):
        offered = dict(zip(data["kind"], ~np.isnan(data["offer_quantity"][u]).all(axis=1), strict=True))
        share = data["unit_reserve_share"][u]
        if not np.isnan(data["unit_capacity"][u]):
            at_most["capacity", u] = data["unit_capacity"][u]
        if not np.isnan(share):
            at_most["share", u] = 0
        if offered["consumption"] and offered["ilr"]:
            at_most["interrupt", u] = -data["unit_firm_load"][u]
        for k, t in zip(*np.nonzero(data["offer_quantity"][u] > 0), strict=True):
            terms = {
                "generation": [(("energy", node), 1), (("capacity", u), 1), (("share", u), -share)],
                "consumption": [(("energy", node), -1), (("interrupt", u), -1)],
                "reserve": [(("reserve", island[node]), -1), (("capacity", u), 1), (("share", u), 1)],
                "ilr": [(("reserve", island[node]), -1), (("interrupt", u), 1)],
            }[data["kind"][k]]
            sign = -1 if data["kind"][k] == "consumption" else 1
            column(sign * data["offer_price"][u, k, t], 0, data["offer_quantity"][u, k, t], *terms)

    own = {(site, kind): [] for site in data["site"] for kind in ("bid", "ilr")}
    for site, firm in zip(data["site"], data["site_firm_load"], strict=True):
        equal["energy", site] += firm
        if data["ilr_linked"]:
            at_most["cap", site] = 0
    for row in stacks.itertuples():
        sign, market = (-1, ("energy", row.node)) if row.kind == "bid" else (1, ("reserve", island[row.node]))
        own[row.node, row.kind].append(
            column(sign * row.price, 0, row.quantity, (market, -1), (("cap", row.node), sign))
        )

    values, duals = _solve(columns, equal, at_most, method, shuffle)
    profit = 0.0
    for i, site in enumerate(data["site"]):
        load = data["site_firm_load"][i] + values[own[site, "bid"]].sum()
        energy, reserve = duals["energy", site], -duals["reserve", island[site]]
        profit += (data["site_value"][i] - energy) * load + reserve * values[own[site, "ilr"]].sum()
        profit += (energy - data["site_hedge_price"][i]) * data["site_hedge_quantity"][i]
    return values @ [each[0] for each in columns], profit


def _solve(columns, equal, at_most, method, shuffle):
    random = np.random.default_rng(shuffle)
    order = (lambda size: np.arange(size)) if shuffle is None else random.permutation
    place = order(len(columns))
    blocks = []
    for rows in (at_most, equal):
        number = dict(zip(rows, order(len(rows)), strict=True))
        matrix, right = np.zeros((len(rows), len(columns))), np.zeros(len(rows))
        right[list(number.values())] = list(rows.values())
        for j, (*_, terms) in zip(place, columns, strict=True):
            for row, factor in terms:
                if row in number:
                    matrix[number[row], j] += factor
        blocks.append((number, matrix, right))
    arranged = [columns[j] for j in np.argsort(place)]
    found = linprog(
        [float(each[0]) for each in arranged],
        *blocks[0][1:],
        *blocks[1][1:],
        bounds=[each[1:3] for each in arranged],
        method=method,
    )
    assert found.success, found.message
    duals = {
        row: marginals[i]
        for (number, *_), marginals in zip(
            blocks, (found.ineqlin.marginals, found.eqlin.marginals), strict=True
        )
        for row, i in number.items()
    }
    return found.x[place], duals
