"""What the studies share: their options, their steps, and the labelling of their results."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
import xarray as xr

from linopy_dr import __version__
from linopy_dr.case import has_periods, has_targets, load_case, one_period, periods_of
from linopy_dr.case.netcdf import format_version
from linopy_dr.case.periods import some
from linopy_dr.errors import InputError, warn
from linopy_dr.formulation.options import Options
from linopy_dr.formulation.proposal import Proposal
from linopy_dr.market.model import Market
from linopy_dr.market.model_files import ModelFiles
from linopy_dr.runtime import progress
from linopy_dr.runtime.clock import Clock
from linopy_dr.solving.day.periods import is_day
from linopy_dr.solving.fitting import find_stacks
from linopy_dr.solving.problem import Problem
from linopy_dr.solving.simulation import Source, with_sites
from linopy_dr.solving.solution import open_problem
from linopy_dr.stacks.arrays import Stacks
from linopy_dr.studies.journal import Journal, Record, fingerprint

TIME_LIMIT = 60.0
_FLAGS = {"start": "--from", "stop": "--to"}


class Shared(TypedDict, total=False):
    """Options of every study. Most are `solve`'s, and the time limit is for each solve.

    `resume` False discards what an interrupted study finished. `period` picks the period of a day to study.
    """

    time_limit: float
    gap: float
    margin: float
    models: str | Path | None
    jobs: int | None
    scheduler: str | None
    cache: bool
    resume: bool
    period: str


def flag(option: str) -> str:
    return _FLAGS.get(option, f"--{option.replace('_', '-')}")


def whole(option: str, value: Any, least: int = 1, most: float = math.inf, of: str = "") -> int:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most:,.0f}{of}"
        raise InputError(f"{flag(option)} has {value}. Give a whole number {span}.")
    return int(value)


def checked_sizes(sizes: Sequence[int], most: int, of: str) -> list[int]:
    listed = [sizes] if isinstance(sizes, Integral | str) else list(sizes)
    if not listed:
        raise InputError("--sizes is empty. Give numbers of scenarios, such as 1,2,4.")
    return sorted({whole("sizes", size, 1, most, of) for size in listed})


def subset(population: np.ndarray, size: int, draw: int, seed: int) -> list[int]:
    """A sample that does not depend on which other sizes and draws are asked for."""
    return sorted(np.random.default_rng([seed, size, draw]).choice(population, size, replace=False).tolist())


def possible(case: xr.Dataset) -> np.ndarray:
    return np.flatnonzero(case.probability.values > 0)


def _studied(case: xr.Dataset, name: str, period: str | None) -> xr.Dataset:
    """A backtest is of the whole day. The other studies are of one pair of stacks, so of one period."""
    if name == "backtest":
        if period is not None:
            raise InputError(
                "--period does not apply to the study backtest, which bids them all. Leave it out."
            )
        return case
    labels = list(periods_of(case))
    if period is None and len(labels) > 1:
        raise InputError(
            f"The study {name} is for one pair of stacks, and this case has periods. "
            f"Choose one with --period: {some(labels)}"
        )
    if period is None and has_targets(case):
        raise InputError(f"The study {name} cannot hold a target. Remove it, or use `study backtest`.")
    if has_targets(case) and has_periods(case):
        warn(f"The study is of the period {period!r} alone, so it leaves out the day's targets.")
    return one_period(case, labels[0] if period is None else period) if is_day(case) or period else case


class Run:
    """One run of a study: it takes the steps that an earlier, interrupted run has not."""

    def __init__(self, name: str, case: Source, shared: Shared) -> None:
        for option in sorted(shared.keys() - Shared.__annotations__.keys()):
            raise InputError(f"{flag(option)} does not apply to the study {name}. Leave it out.")
        self.name, self.shared, self.clock = name, shared, Clock(math.inf)
        self.case = _studied(with_sites(load_case(case)), name, shared.get("period"))
        self.files = ModelFiles(shared.get("models"))
        self.options = Options(
            time_limit=float(shared.get("time_limit", TIME_LIMIT)),
            gap=float(shared.get("gap", Options.gap)),
            margin=shared.get("margin"),
            cache=shared.get("cache", True),
        )
        self.records: dict[str, Record] = {}
        self.settings: dict[str, Any] = {}

    def problem(self, case: xr.Dataset, options: Options | None = None) -> Problem:
        """With no time limit of its own: that is for its parts, once the scenarios are mapped."""
        return Problem(Market(case, self.files), options or self.options, self.workers, Clock(math.inf))

    @cached_property
    def whole(self) -> Problem:
        """The problem on all the scenarios, mapped once for every step."""
        problem = self.problem(self.case)
        problem.survey  # noqa: B018
        return problem

    def take(self, steps: Mapping[str, Callable[[], Record]], **settings: Any) -> None:
        """Take each step, unless Ctrl-C comes first. `settings` is whatever else the steps depend on."""
        options = asdict(replace(self.options, cache=True))
        key = fingerprint(self.case, self.name, settings, options, list(steps), self.files.fingerprint)
        with self._working():
            journal = Journal(key, self.shared.get("resume", True))
            self.records, self.settings, self.resumed = journal.records, settings, len(journal.records)
            self.total = len(steps)
            if self.resumed:
                progress.report(f"Resuming after {self.resumed} of {self.total} steps")
            with self.clock.stopped_by_ctrl_c():
                for number, (name, step) in enumerate(steps.items(), 1):
                    if name not in self.records:
                        progress.report(f"Step {number} of {self.total}: {name}")
                        journal.add(name, step())
        if not self.clock.interrupted:
            journal.discard()
        elif not self.records:
            raise KeyboardInterrupt

    @contextmanager
    def _working(self) -> Iterator[None]:
        where = (self.shared.get("models"), self.shared.get("jobs"), self.shared.get("scheduler"))
        with open_problem(self.case, self.options, *where) as problem:
            self.workers = problem.workers
            yield

    def gathered(self, names: Any, field: str, blank: Any = np.nan) -> np.ndarray:
        """One field of a grid of steps. `blank` stands in where a step was not finished."""
        grid, blank = np.asarray(names), np.asarray(blank)
        found = (self.records.get(name, {}).get(field) for name in grid.ravel().tolist())
        values = np.array([blank if value is None else value for value in found])
        return values.astype(float if blank.dtype.kind == "f" else values.dtype).reshape(
            grid.shape + blank.shape
        )

    def labelled(
        self, result: xr.Dataset, meanings: Mapping[str, tuple[str, str]], **figures: Any
    ) -> xr.Dataset:
        for name, variable in result.variables.items():
            long_name, units = meanings.get(str(name), (str(name).replace("_", " "), "1"))
            variable.attrs = {"long_name": long_name, "units": units}
        result.attrs = {
            "format_version": format_version(result),
            "result": "study",
            "drmodel_version": __version__,
            **{
                name: self.case.attrs[name]
                for name in ("title", "description", "assumed_errors")
                if name in self.case.attrs
            },
            "study": self.name,
            **({"studied_period": str(self.shared["period"])} if "period" in self.shared else {}),
            **figures,
            "time_limit": self.options.time_limit,
            "target_gap": self.options.gap,
            "steps": self.total,
            "steps_finished": len(self.records),
            "steps_resumed": self.resumed,
            "seconds": self.clock.elapsed,
            "interrupted": int(self.clock.interrupted),
        }
        return result


def fitted(problem: Problem) -> tuple[Stacks, Proposal]:
    """A search that Ctrl-C cut short is not a finished step."""
    with progress.shown(False):
        proposal = find_stacks(problem)
    if problem.clock.interrupted:
        raise KeyboardInterrupt
    assert proposal.stacks is not None
    return proposal.stacks, proposal


def gap_of(proposal: Proposal) -> float | None:
    bound = proposal.bound
    return None if bound is None else max(bound - proposal.objective, 0) / max(abs(bound), 1)


def replayed(problem: Problem, stacks: Stacks) -> xr.Dataset:
    with progress.shown(False):
        return problem.replayer.outcome(stacks)


def judged(problem: Problem, stacks: Stacks) -> Record:
    """Each scenario's profit from clearing the market with the stacks, and whether they broke its limits."""
    own = replayed(problem, stacks)
    return {"profit": own.profit.sum("site").values, "over_limit": own.over_limit.any("site").values}


def warn_of_broken_limits(over_limit: xr.DataArray) -> None:
    count = int(over_limit.any([dim for dim in over_limit.dims if dim != "scenario"]).sum())
    if count:
        warn(
            f"Stacks fitted to other scenarios break the plant's limits in {count} of the scenarios, "
            "where their profit could not be earned. See `over_limit` in the result."
        )
