"""Bid a day period by period from what was known then, and clear each period against what happened."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Unpack

import numpy as np
import xarray as xr

from linopy_dr.case import has_periods, has_targets, load_case
from linopy_dr.case.declarations import TARGETS
from linopy_dr.case.periods import some
from linopy_dr.case.timestamps import respellings
from linopy_dr.errors import InputError, warn
from linopy_dr.plant.risk import Risk
from linopy_dr.plant.truthful import truthful_stacks
from linopy_dr.results.describe import ASSUMED, MEANINGS, PRICE, PROFIT
from linopy_dr.runtime import progress
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.clock import Clock
from linopy_dr.solving.day.multipliers import bisect
from linopy_dr.solving.day.periods import Day
from linopy_dr.solving.day.planning import fit_day, plan
from linopy_dr.solving.day.pricing import Seen, outlook_of, priced
from linopy_dr.solving.day.results import by_period
from linopy_dr.solving.day.targets import Targets
from linopy_dr.solving.guards import submittable
from linopy_dr.solving.simulation import Source
from linopy_dr.stacks.arrays import BID, DECIMALS, Stacks
from linopy_dr.stacks.rules import floor_to, read_rules
from linopy_dr.studies.expected_scenario import expected_scenario
from linopy_dr.studies.journal import Record, fingerprint
from linopy_dr.studies.running import Run, Shared, fitted, replayed

POLICIES = ("clairvoyant", "stochastic", "expected_value", "truthful")
BY_SITE = ("load", "energy_price", "target_price")
OWN_MEANINGS = {
    "profit": ("profit in the period", PROFIT),
    "total_profit": ("profit over all periods, after any penalty", "$"),
    "total_penalty": ("penalty for energy outside the target", "$"),
    "total_energy": ("energy over all periods and sites", "MWh"),
    "target_price": ("price put on each MWh when the period was bid", PRICE),
}


def backtest(case: Source, *, actual: Source | None = None, **shared: Unpack[Shared]) -> xr.Dataset:
    """Four policies on one day. `actual` has a scenario for each period of `case`, under its label."""
    run = Run("backtest", case, shared)
    if not has_periods(run.case):
        raise InputError("The study backtest needs a case with periods. Make one with `drmodel scenarios`.")
    if actual is None:
        raise InputError("The study backtest needs --actual: a case with what happened in each period.")
    test, periods = _Backtest(run, _as_day(load_case(actual), run.case)), run.case.period.values.tolist()
    names = [[f"{policy}, {label}" for label in periods] for policy in POLICIES]
    steps: dict[str, Callable[[], Record]] = {
        name: partial(test.step, policy, own[:number], periods[number])
        for policy, own in zip(POLICIES, names, strict=True)
        for number, name in enumerate(own)
    }
    run.take(steps, actual=fingerprint(test.actual))

    targets, blank = test.targets, np.full(run.case.sizes["site"], np.nan)
    result = xr.Dataset(
        {name: (("policy", "period", "site"), run.gathered(names, name, blank)) for name in BY_SITE},
        {"policy": list(POLICIES), "period": periods, "site": run.case.site.values},
    )
    result["profit"] = (("policy", "period"), run.gathered(names, "profit"))
    result["over_limit"] = (("policy", "period"), run.gathered(names, "over_limit", False))
    energy = targets.hours * result["load"].values.sum(axis=1)
    result["total_penalty"] = ("policy", [targets.cost(each) for each in energy])
    result["total_profit"] = targets.hours * result.profit.sum("period", skipna=False) - result.total_penalty
    result["total_energy"] = ("policy", energy.sum(axis=1))
    for policy, used, over_limit in zip(POLICIES, energy, result.over_limit.values, strict=True):
        if targets.is_broken(used).any() or over_limit.any():
            warn(
                f"The policy {policy} broke a hard target or a limit of the plant. Its profit has no penalty."
            )
    assumed = ("probability", "scenario_period", *TARGETS, *ASSUMED)  # for the start of its report
    given = {str(name): array for name, array in run.case.items() if str(name).startswith(assumed)}
    risk = Risk.of(run.case)
    meanings = MEANINGS | OWN_MEANINGS | {name: (a.long_name, a.units) for name, a in given.items()}
    return run.labelled(
        result.assign(given),
        meanings,
        period_hours=targets.hours,
        risk_weight=risk.weight,
        risk_tail=risk.tail,
    )


def _as_day(actual: xr.Dataset, case: xr.Dataset) -> xr.Dataset:
    """What happened, with the periods and the targets of the case."""
    periods = case.period.values.tolist()
    labels = actual["scenario_period" if has_periods(actual) else "scenario"].values.tolist()
    ways = respellings(periods, labels)
    wanted = [ways[0].get(label, label) for label in periods] if len(ways) == 1 else periods
    for label in wanted:
        if labels.count(label) != 1:
            raise InputError(
                f"--actual has {labels.count(label)} scenarios for the period {label!r}, and needs one. "
                f"Label its scenarios as the case's periods: {some(periods)}"
            )
    if unused := [label for label in labels if label not in wanted]:
        warn(f"--actual has scenarios that are no period of the case, and are left out: {some(unused)}")
    if set(actual.site.values) != set(case.site.values):
        raise InputError(
            f"--actual must have the case's sites, {some(case.site.values)}. Correct its consumer table."
        )
    actual = actual.isel(scenario=[labels.index(label) for label in wanted]).sel(site=case.site.values)
    if has_targets(actual) and not all(name in case and actual[name].equals(case[name]) for name in TARGETS):
        warn("--actual has targets of its own. Those of the case are used.")
    return _one_scenario_each(actual, case)


def _one_scenario_each(scenarios: xr.Dataset, case: xr.Dataset) -> xr.Dataset:
    day = scenarios.drop_vars(["period", "scenario_period", *TARGETS], errors="ignore")
    day = day.assign({name: case[name] for name in TARGETS if name in case})
    return load_case(
        day.assign_coords(scenario=case.period.values, period=case.period.values).assign(
            scenario_period=("scenario", case.period.values),
            probability=("scenario", np.ones(case.sizes["period"])),
            period_hours=case.period_hours,
        )
    )


def _cut_short(stacks: Stacks, site: int, room: float, narrowest: float) -> Stacks:
    """The bid within this many MW. What is left of a block, or is too narrow to submit, goes too."""
    price, width = stacks.stack(site, BID)
    whole = stacks.whole[site, BID, : width.size]
    left = np.diff(width.cumsum().clip(max=room), prepend=0).round(DECIMALS)
    is_lost = (left < width) & (whole | (left < narrowest))
    return stacks.with_stack(site, BID, price, np.where(is_lost, 0, left), whole)


class _Backtest:
    """Only `step`, once the stacks are chosen, and the clairvoyant's plan see what happened."""

    def __init__(self, run: Run, actual: xr.Dataset) -> None:
        self.run, self.actual, self.targets = run, actual, Targets.of(run.case)
        self._outlooks: dict[str, Seen] = {}

    def _day(self, case: xr.Dataset) -> Day:
        return Day(case, self.run.options, self.run.shared.get("models"), self.run.workers)

    @cached_property
    def _happened(self) -> Day:
        return self._day(self.actual)

    @cached_property
    def _forecast(self) -> Day:
        return self._day(self.run.case)

    @cached_property
    def _expected(self) -> Day:
        means = [expected_scenario(self._forecast.problem(label)) for label in self._forecast.periods]
        joined = xr.concat(means, "scenario", data_vars="minimal", coords="minimal", join="outer")
        return self._day(_one_scenario_each(joined, self.run.case))

    @cached_property
    def _clairvoyant_plan(self) -> xr.Dataset:
        clock = Clock(self.run.options.time_limit)
        solution = plan(self._happened, clock)
        if clock.interrupted:
            raise KeyboardInterrupt
        return solution

    def step(self, policy: str, earlier: list[str], label: str) -> Record:
        with progress.shown(False):
            if policy == "clairvoyant":
                own = self._clairvoyant_plan.sel(scenario=[label])
                price = own["target_price"].values if "target_price" in own else np.zeros(own.sizes["site"])
            else:
                loads = [
                    np.zeros(self.targets.most.size),
                    *(self.run.records[name]["load"] for name in earlier),
                ]
                left = self.targets.after(self.targets.hours * np.sum(loads, axis=0))
                stacks, price = self._bid(policy, len(earlier), label, left)
                own = replayed(self._happened.problem(label), stacks)
        record = {name: own[name].values[0] for name in ("load", "energy_price")}
        return record | {
            "target_price": price,
            "profit": own.profit.values.sum(),
            "over_limit": own.over_limit.values.any(),
        }

    def _bid(self, policy: str, number: int, label: str, left: Targets) -> tuple[Stacks, Floats]:
        day = self._expected if policy == "expected_value" else self._forecast
        price = np.zeros(left.most.size)
        if has_targets(day.case) and policy == "truthful":
            to_come = self._looked_at(policy, day)[number:]
            price = bisect(
                left, lambda at, site: sum(each[0].truthful(at, site).load[site] for each in to_come)
            )
        elif has_targets(day.case):
            price = priced(left, self._looked_at(policy, day)[number:])
        problem = day.problem(label)
        if policy == "truthful":
            plant = problem.replayer.plant.charged(price)
            stacks = truthful_stacks(plant)
            stacks = submittable(stacks, read_rules(plant.case, plant.payoff.limit)) or stacks
        else:
            stacks = fitted(problem.charged(price, Clock(day.options.time_limit)))[0]
        firm = by_period(day.case, day.case.site_firm_load.values)[number:].sum(axis=0)
        for site in np.flatnonzero(np.isinf(left.penalty) & np.isfinite(left.most)).tolist():  # A hard limit.
            room = floor_to(max(left.most[site] / left.hours - firm[site], 0), float(day.case.quantity_tick))
            stacks = _cut_short(stacks, site, float(room), read_rules(problem.case).min_tranche)
        return stacks, price

    def _looked_at(self, policy: str, day: Day) -> Seen:
        """Each period's outlook, as it was in the morning."""
        if policy == "truthful" and policy not in self._outlooks:
            problems = (day.problem(label) for label in day.periods)
            self._outlooks[policy] = [[outlook_of(each, each.survey.truthful)] for each in problems]
        elif policy not in self._outlooks:
            clock = Clock(day.options.time_limit * len(day.periods))
            seen = fit_day(day, self.targets, clock)[1]
            if clock.interrupted:
                raise KeyboardInterrupt
            self._outlooks[policy] = seen
        return self._outlooks[policy]
