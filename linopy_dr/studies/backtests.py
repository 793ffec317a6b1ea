"""Bid a day period by period from what was known then, and clear each period against what happened."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from linopy_dr.case import has_periods, has_targets, load_case
from linopy_dr.case.declarations import TARGETS
from linopy_dr.errors import InputError, warn
from linopy_dr.formulation.proposal import Proposal
from linopy_dr.plant.risk import Risk
from linopy_dr.plant.truthful import truthful_stacks
from linopy_dr.results.describe import ASSUMED, MEANINGS, PRICE, PROFIT
from linopy_dr.results.periods import period_means
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.clock import Clock
from linopy_dr.runtime.formatting import shown_gap
from linopy_dr.runtime.journal import fingerprint
from linopy_dr.solving.baseline import submittable, within_rules
from linopy_dr.solving.cautions import caveats
from linopy_dr.solving.day.batches import Day
from linopy_dr.solving.day.master import Master
from linopy_dr.solving.day.multipliers import best_multiplier, bisect
from linopy_dr.solving.day.passes import Pass, fit_day
from linopy_dr.solving.day.plan import Schedule, meet_targets, plan
from linopy_dr.solving.day.subproblem import Subproblem, Subproblems, subproblem_of
from linopy_dr.solving.day.targets import Targets, UnreachableError
from linopy_dr.solving.period import solve_period
from linopy_dr.solving.simulation import Source
from linopy_dr.solving.verdict import last_check
from linopy_dr.stacks.arrays import BID, DECIMALS, Stacks
from linopy_dr.stacks.rules import Rules, floor_to, read_rules
from linopy_dr.studies.actual_day import actual_day, one_scenario_each
from linopy_dr.studies.expected_scenario import expected_scenario
from linopy_dr.studies.runner import Runner
from linopy_dr.studies.trials import Record, record_of, replayed

POLICIES = ("clairvoyant", "stochastic", "expected_value", "truthful")
OWN_MEANINGS = {
    "profit": ("profit in the period", PROFIT),
    "total_profit": ("profit over all periods, after any penalty", "$"),
    "total_penalty": ("penalty for energy outside the target", "$"),
    "total_energy": ("energy over all periods and sites", "MWh"),
    "misses_target": ("whether the energy breaks a hard target", "1"),
    "gap": ("proven gap: the clairvoyant's over the day, or else the widest of a period's search", "1"),
    "target_price": ("price put on each MWh when the period was bid", PRICE),
}


def backtest(case: Source, *, actual: Source | None = None, **shared: Any) -> xr.Dataset:
    """Try four policies on one day.

    Args:
        case: A case with periods: the scenarios that were known beforehand, and the plant.
        actual: The market as it turned out, with one scenario for each period, under that period's label.
        shared: Those of `SharedOptions`.
    """
    run = Runner("backtest", case, shared)
    if not has_periods(run.case):
        raise InputError("The study backtest needs a case with periods. Make one with `drmodel scenarios`.")
    if actual is None:
        raise InputError("The study backtest needs --actual: a case with what happened in each period.")
    test, periods = _Backtest(run, actual_day(load_case(actual), run.case)), run.case.period.values.tolist()
    names = np.array([[f"{policy}, {label}" for label in periods] for policy in POLICIES])
    steps: dict[str, Callable[[], Record]] = {
        name: partial(test.step, policy, own[:number], periods[number])
        for policy, own in zip(POLICIES, names.tolist(), strict=True)
        for number, name in enumerate(own)
    }
    run.take(steps, actual=fingerprint(test.actual))

    clairvoyant_bound = run.records[names[0, 0]].get("total_bound")
    _give_clairvoyant_the_best(run, names, test.targets)
    outcomes = run.outcomes(names, {"policy": list(POLICIES), "period": periods}).squeeze(
        "scenario", drop=True
    )
    result = _totals(outcomes, test.targets)
    blank = np.full(run.case.sizes["site"], np.nan)
    result["target_price"] = (("policy", "period", "site"), run.gathered(names, "target_price", blank))
    result["gap"] = ("policy", run.gathered(names, "gap").max(axis=1))
    if np.isfinite(best := float(result.total_profit[0])):
        verdict = last_check(run.case, run.options, Proposal(best, bound=clairvoyant_bound), None)
        clairvoyant_bound, result["gap"][0] = verdict.bound, np.nan if verdict.gap is None else verdict.gap
    is_broken = result.misses_target | result.over_limit.any("period")
    for policy in result.policy.values[is_broken.values]:
        warn(f"The policy {policy} broke a hard target or a limit of the plant, so it has no profit to show.")

    assumed = ("probability", "scenario_period", *TARGETS, *ASSUMED)  # For the start of its report.
    given = {str(name): array for name, array in run.case.items() if str(name).startswith(assumed)}
    risk = Risk.of(run.case)
    meanings = MEANINGS | OWN_MEANINGS | {name: (a.long_name, a.units) for name, a in given.items()}
    return run.labelled(
        result.assign(given),
        meanings,
        caveats=caveats(test.actual, outcomes.rename(period="scenario")),
        clairvoyant_bound=clairvoyant_bound,
        period_hours=test.targets.hours,
        risk_weight=risk.weight,
        risk_tail=risk.tail,
    )


def _totals(outcomes: xr.Dataset, targets: Targets) -> xr.Dataset:
    """Each policy's day. One that breaks a hard target or a limit of the plant has no total profit."""
    result = outcomes[["load", "energy_price"]]
    result["profit"] = outcomes.profit.sum("site", skipna=False)
    result["over_limit"] = outcomes.over_limit.any("site")
    energy = targets.hours * outcomes["load"].sum("period", skipna=False).values
    result["total_energy"] = ("policy", energy.sum(axis=1))
    result["total_penalty"] = ("policy", [targets.cost(each) for each in energy])
    result["misses_target"] = ("policy", targets.is_broken(energy).any(axis=1))
    total = targets.hours * result.profit.sum("period", skipna=False) - result.total_penalty
    return result.assign(total_profit=total.where(~result.misses_target))


def _give_clairvoyant_the_best(run: Runner, names: np.ndarray, targets: Targets) -> None:
    """Its search stops at a gap, and it could have submitted any other policy's stacks.

    A target links the periods, so it then takes a policy's whole day or none of it.
    """
    for group in [names] if targets.sites else np.split(names, names.shape[1], axis=1):
        outcomes = run.outcomes(group, {"policy": list(POLICIES), "period": group[0]})
        profit = _totals(outcomes.squeeze("scenario", drop=True), targets).total_profit
        if profit.notnull().any() and all(name in run.records for name in group[0]):
            for own, best in zip(group[0], group[int(profit.argmax("policy"))], strict=True):
                run.records[own] = run.records[best]


class _Morning(NamedTuple):
    """The plan that `run` makes for the whole day."""

    best: Pass
    subproblems: Subproblems
    schedule: Schedule


class _Bid(NamedTuple):
    stacks: Stacks
    multiplier: Floats
    proposal: Proposal | None


class _Backtest:
    """Only `step`, once the stacks are chosen, and the clairvoyant's plan see what happened."""

    def __init__(self, run: Runner, actual: xr.Dataset) -> None:
        self.run, self.actual, self.targets = run, actual, Targets.of(run.case)
        self.labels: list[str] = run.case.period.values.tolist()
        self._mornings: dict[Day, _Morning] = {}

    def _day(self, case: xr.Dataset) -> Day:
        options = replace(self.run.options, time_limit=self.run.options.time_limit * len(self.labels))
        return Day(case, options, self.run.shared.models, self.run.workers, is_checked=True)

    @cached_property
    def _happened(self) -> Day:
        return self._day(self.actual)

    @cached_property
    def _forecast(self) -> Day:
        return self._day(self.run.case)

    @cached_property
    def _expected(self) -> Day:
        case = self.run.case
        means = [expected_scenario(self._forecast.problem(label)) for label in self.labels]
        means = [each.drop_vars(["period", "scenario_period"], errors="ignore") for each in means]
        joined = xr.concat(means, "scenario", data_vars="minimal", coords="minimal", join="outer")
        return self._day(one_scenario_each(joined.assign({n: case[n] for n in TARGETS if n in case}), case))

    @cached_property
    def _clairvoyant_plan(self) -> xr.Dataset | None:
        clock = Clock(self._happened.options.time_limit)
        try:
            solution = plan(self._happened, clock)
        except UnreachableError as error:
            warn(f"The clairvoyant has no plan. {error}")
            solution = None
        _stop_if_interrupted(clock)
        return solution

    def _morning(self, day: Day) -> _Morning:
        if day not in self._mornings:
            clock = Clock(day.options.time_limit)
            best, subproblems = fit_day(day, self.targets, clock)
            _stop_if_interrupted(clock)
            schedule = meet_targets(day, self.targets, best, subproblems, clock)
            self._mornings[day] = _Morning(best, subproblems, schedule)
        return self._mornings[day]

    @cached_property
    def _truthful_subproblems(self) -> list[Subproblem]:
        problems = (self._forecast.problem(label) for label in self.labels)
        return [subproblem_of(each, each.value_function.truthful) for each in problems]

    def step(self, policy: str, earlier: list[str], label: str) -> Record:
        number, no_multiplier = len(earlier), np.zeros(self.run.case.sizes["site"])
        if policy == "clairvoyant":
            if (solution := self._clairvoyant_plan) is None:
                return {}
            return record_of(solution.sel(scenario=[label])) | {
                "target_price": solution.target_price.values if has_targets(solution) else no_multiplier,
                "total_bound": solution.attrs["total_bound"],
            }
        loads = [self.run.records[name]["load"][0] for name in earlier]
        left = self.targets.after(self.targets.hours * sum(loads, no_multiplier))
        day = self._expected if policy == "expected_value" else self._forecast
        stacks, multiplier, proposal = (self._truthful if policy == "truthful" else self._fit)(
            day, number, left
        )
        stacks = _within_hard_targets(stacks, day, number, left)
        gap = (
            None
            if proposal is None or proposal.bound is None
            else shown_gap(proposal.objective, proposal.bound)
        )
        return replayed(self._happened.problem(label), stacks) | {"target_price": multiplier, "gap": gap}

    def _truthful(self, day: Day, number: int, left: Targets) -> _Bid:
        def load(multiplier: Floats, site: int) -> float:
            return sum(
                each.truthful(multiplier, site).load[site] for each in self._truthful_subproblems[number:]
            )

        multiplier = bisect(left, load)
        plant = day.problem(self.labels[number]).replayer.plant.charged(multiplier)
        rules = read_rules(plant.case, plant.payoff.upper)
        stacks = within_rules(truthful_stacks(plant), rules)
        return _Bid(submittable(stacks, rules) or stacks, multiplier, None)

    def _fit(self, day: Day, number: int, left: Targets) -> _Bid:
        """Keep to the morning's plan while the energy does. Or else price what is left of the target."""
        label, multiplier, to_come = self.labels[number], np.zeros(left.upper.size), []
        if left.sites:
            best, subproblems, schedule = self._morning(day)
            expected = self.targets.after(left.hours * schedule.load[:number].sum(axis=0))
            if np.allclose(
                [left.lower, left.upper], [expected.lower, expected.upper], 0, left.rounding.min()
            ):
                return _Bid(schedule.stacks[label], best.multiplier, best.fits[label].solved.proposal)
            to_come = subproblems[number:]
            multiplier = best_multiplier(left, to_come)
        problem, clock = day.problem(label), Clock(self.run.options.time_limit)
        proposal = solve_period(problem.charged(multiplier, clock), problem, with_clairvoyant=False).proposal
        _stop_if_interrupted(clock)
        stacks = proposal.stacks
        assert stacks is not None
        if len(to_come) == 1:  # No later period can make up for this one, so it is brought to the target.
            own = subproblem_of(problem, stacks)
            column = Master([own.column], [[*to_come[0], own]], left, multiplier, day.options).solve()[0]
            stacks = column.subproblem.made_safe(column, multiplier).stacks
        return _Bid(stacks, multiplier, proposal)


def _stop_if_interrupted(clock: Clock) -> None:
    if clock.interrupted:
        raise KeyboardInterrupt


def _within_hard_targets(stacks: Stacks, day: Day, number: int, left: Targets) -> Stacks:
    """Never bid for more than a hard target has left, nor leave more than the later periods can take."""
    case, rules = day.case, read_rules(day.problem(list(day.periods)[number]).case)
    firm, largest = (
        period_means(case, case[f"site_{name}_load"].values)[number:] for name in ("firm", "max")
    )
    room = (left.upper + left.tolerance) / left.hours - firm.sum(axis=0)
    needed = (left.lower - left.tolerance) / left.hours - firm[0] - largest[1:].sum(axis=0)
    sure_price = float(floor_to(float(case.energy_shortfall_price), rules.price_tick)) - rules.price_tick
    for site in np.flatnonzero(left.is_hard).tolist():
        if needed[site] > 0:
            quantity = min(-floor_to(-needed[site], rules.quantity_tick), rules.upper[site, BID])
            stacks = _raised(stacks, site, float(floor_to(quantity, rules.quantity_tick)), sure_price, rules)
        if room[site] < np.inf:
            stacks = _cut_short(stacks, site, float(floor_to(max(room[site], 0), rules.quantity_tick)), rules)
    return stacks


def _raised(stacks: Stacks, site: int, quantity: float, sure_price: float, rules: Rules) -> Stacks:
    """With the first MW of the bid at this price. A tranche that may not be split is raised whole."""
    price, width = stacks.stack(site, BID)
    is_block = stacks.all_or_nothing[site, BID, : width.size]
    ends = np.append(0, width.cumsum()).round(DECIMALS)
    is_raised = ends[:-1] < quantity
    if rules.blocks_at(site).width.size:
        return stacks.with_stack(site, BID, np.where(is_raised, sure_price, price), width, is_block)
    for first in (quantity, max(quantity, ends[is_raised.sum()], rules.min_tranche)):
        is_later = ends[1:] > first
        widths = np.diff([0, first, *ends[1:][is_later]])
        if rules.allows(widths, BID):
            return stacks.with_stack(
                site, BID, np.append(sure_price, price[is_later]).clip(max=sure_price), widths
            )
    return stacks.with_stack(site, BID, np.array([sure_price]), np.array([max(quantity, ends[-1])]))


def _cut_short(stacks: Stacks, site: int, room: float, rules: Rules) -> Stacks:
    """The bid within this many MW. What is left of a block, or is too narrow to submit, goes too."""
    price, width = stacks.stack(site, BID)
    is_block = stacks.all_or_nothing[site, BID, : width.size]
    kept = np.diff(width.cumsum().clip(max=room), prepend=0).round(DECIMALS)
    is_lost = (kept < width) & (is_block | (kept < rules.min_tranche))
    return stacks.with_stack(site, BID, price, np.where(is_lost, 0, kept), is_block)
