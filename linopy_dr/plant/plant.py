"""The plant of a case: what it earns at any outcome, and whether that outcome keeps its limits."""

from collections import Counter
from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from linopy_dr.market.model import Market
from linopy_dr.plant.analysis import analyse, impossible_limits
from linopy_dr.plant.operation import normalised, operate
from linopy_dr.plant.payoff import Payoff
from linopy_dr.plant.program import PlantProgram, read_plant
from linopy_dr.plant.risk import Risk
from linopy_dr.plant.statement import ACCOUNTS, CONTRACTS, Account, over_cells
from linopy_dr.plant.tuning import ADMITTED
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.stacks.arrays import BID, has_blocks, site_array

BOUNDS = {"site_load": "max_load or another bound on load", "site_ilr": "max_ilr or another bound on ILR"}
DIMS = ("scenario", "site", "product")


class Plant:
    """Outcomes are `cleared` and `price` over (scenario, site, product), without the firm load."""

    def __init__(self, market: Market, read: tuple[PlantProgram, list[Account]] | None = None) -> None:
        self.market, self.case, self.files = market, market.case, market.files
        self.consumer = market.files["consumer"]
        program, self._accounts = read or read_plant(market)
        self.program = program if read else normalised(program)
        self.charge, self.risk = np.zeros(self.case.sizes["site"]), Risk.of(self.case)
        self._operated: dict[int, tuple[bytes, Floats]] = {}

    def part(self, market: Market, scenarios: Sequence[int]) -> "Plant":
        """The plant of a market that has only these scenarios."""
        if self.program.linking:
            part = Plant(market)
        else:
            part = Plant(market, (self.program.only(np.array(scenarios)), self._accounts))
        return part.charged(self.charge) if self.charge.any() else part

    def charged(self, charge: Floats) -> "Plant":
        """The same plant, paying this much more for each MWh at each site: the price of a target."""
        payoff = self.payoff.charged(charge, self.case.site_firm_load.values)
        plant = copy(self)
        plant.charge, plant.payoff = self.charge + charge, payoff
        return plant

    def weighted(self, weights: Floats) -> "Plant":
        """The same plant, with a payoff that is the mean under other weights. Charges keep their own."""
        plant, probability = copy(self), self.case.probability.values
        plant.payoff = self.payoff.own.weighted(weights)
        if self.charge.any():
            scale = np.divide(probability, weights, out=np.zeros(weights.size), where=probability > 0)
            plant.payoff = plant.payoff.charged(np.outer(scale, self.charge), self.case.site_firm_load.values)
        return plant

    @property
    def is_as_first_released(self) -> bool:
        """Whether the profit is the one that bilevel.py of release 0.1.0 has written into it."""
        is_python = all(hasattr(self.consumer, name) for name in ACCOUNTS)
        is_plain = len(self._accounts) == len(ACCOUNTS) and not has_blocks(self.case)
        return is_python and is_plain and not any(account.score for account in self._accounts)

    @cached_property
    def payoff(self) -> Payoff:
        """The profit and limits as the search and the bound need them, less any that link scenarios."""
        scored = [name for name, each in zip(ACCOUNTS, self._accounts, strict=False) if each.score]
        obstacle = f"{scored[0]} is Python that cannot be analysed" if scored else None
        return analyse(self.program, self.case, self.consumer, obstacle, lambda *at: self.profits(*at)[0])

    def findings(self) -> dict[str, Any]:
        """For `drmodel check`: sizes by name, and what stands in the way of a proven bound."""
        program, obstacle = self.program, self.payoff.obstacle
        if not obstacle and program.linking:
            obstacle = (
                f"{program.linking[0]} links the scenarios, which only a MIP takes. "
                "At a tie, even its stacks can break such a limit"
            )
        return {
            "variables": dict(Counter(map(str, program.column_name))),
            "constraints": dict(Counter(map(str, program.row_name))),
            "no_bound_because": obstacle,
        }

    def earnings(self, cleared: Floats, price: Floats) -> xr.Dataset:
        """The outcome and what it earns, labelled, with `over_limit` where it breaks a limit."""
        case = self.case
        accounts, over_limit = self.profits(cleared, price)
        bid, ilr = site_array(cleared, case, DIMS)
        energy_price, reserve_price = site_array(price, case, DIMS)
        return xr.Dataset(
            {
                "load": (DIMS[:2], bid.values + case.site_firm_load.values),
                "ilr": ilr.variable,
                "energy_price": energy_price.variable,
                "reserve_price": reserve_price.variable,
                "profit": (DIMS[:2], accounts.sum(axis=0)),
                **{
                    name: (DIMS[:2], each)
                    for name, each in zip((*ACCOUNTS, CONTRACTS), accounts, strict=False)
                },
                "over_limit": (DIMS[:2], over_limit),
            },
            ilr.coords,
        )

    def objective(self, earnings: xr.Dataset) -> float:
        """The risk-adjusted profit. A target's price is on the expected energy, so it carries no risk."""
        profit, probability = earnings.profit.values.sum(axis=1), self.case.probability.values
        own = profit + earnings["load"].values @ self.charge
        return float(probability @ profit) - self.risk.cost(own, probability)

    def profits(self, cleared: Floats, price: Floats) -> tuple[Floats, np.ndarray]:
        """The profit over (account, scenario, site), and where the outcome breaks a limit."""
        quantity = self._with_firm_load(cleared)
        outcome = np.stack([quantity, price], axis=1)
        profit = np.zeros((len(self._accounts), *cleared.shape[:2]))
        over_limit = np.zeros(cleared.shape[:2], bool)
        for group, (scenarios, program) in enumerate(self._groups):
            given = outcome[scenarios].reshape(program.outer.shape)
            values, terms = np.append(self._operate(group, given), 1.0), program.terms
            moved = np.abs(values[program.outer] - given).reshape(-1, *outcome.shape[1:])
            over_limit[scenarios] = ~(moved <= ADMITTED).all(axis=(1, 3))
            values[program.outer] = given
            earned = terms.coeff * values[terms.first] * values[terms.second]
            np.add.at(profit, (terms.account, scenarios[terms.scenario], terms.site), earned)
        for number, (name, account) in enumerate(zip(ACCOUNTS, self._accounts, strict=False)):
            if account.score:
                at = (site_array(values, self.case, DIMS)[number] for values in (quantity, price))
                with self.files.running():
                    scored = xr.DataArray(account.score(self.case, *at))
                profit[number] = over_cells(scored, self.case, self.consumer, name)
        profit[0] -= self.charge * quantity[..., BID]
        return profit, over_limit

    def broken_limits(self, cleared: Floats, price: Floats) -> list[str]:
        """The names of the bounds and constraints that an outcome breaks, where those alone are at fault."""
        program, quantity = self.program, self._with_firm_load(cleared)
        values, is_outer = np.zeros(program.lower.size), program.is_outer()[:-1]
        values[program.outer] = np.stack([quantity, price], axis=1).reshape(program.outer.shape)
        columns = is_outer & _outside(values, program.lower, program.upper)
        is_plain = abs(program.matrix) @ ~is_outer == 0
        rows = is_plain & _outside(program.matrix @ values, program.row_lower, program.row_upper)
        names = [BOUNDS.get(name, f"the bounds of {name}") for name in program.column_name[columns]]
        return list(dict.fromkeys([*names, *program.row_name[rows]]))

    def _with_firm_load(self, cleared: Floats) -> Floats:
        quantity = cleared.copy()
        quantity[..., BID] += self.case.site_firm_load.values
        return quantity

    @cached_property
    def _groups(self) -> list[tuple[Ints, PlantProgram]]:
        """The scenarios that are solved together. Branching on many at once would multiply their trees."""
        program, every = self.program, np.arange(len(self.program.outer))
        if program.linking or not program.integers.size:
            return [(every, program)]
        return [(each, program.only(each)) for each in every[:, None]]

    def _operate(self, group: int, outcome: Floats) -> Floats:
        scenarios, program = self._groups[group]
        if self._operated.get(group, (None,))[0] != outcome.tobytes():
            weight = self.case.probability.values if program.linking else np.ones(scenarios.size)
            values = operate(program, outcome, weight)
            if values is None:
                raise impossible_limits(self.program, self.case, self.consumer)
            self._operated[group] = (outcome.tobytes(), values)
        return self._operated[group][1]


def _outside(values: Floats, lower: Floats, upper: Floats) -> np.ndarray:
    return (values < lower - ADMITTED) | (values > upper + ADMITTED)
