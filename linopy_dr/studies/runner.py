"""One run of a study: its steps, kept in a journal so that it can resume, and its labelled result."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from linopy_dr import __version__
from linopy_dr.case import has_periods, has_targets, load_case, one_period, periods_of, select_periods
from linopy_dr.case.declarations import TARGETS
from linopy_dr.case.netcdf import format_version
from linopy_dr.case.periods import some
from linopy_dr.errors import InputError, warn
from linopy_dr.formulation.options import Options
from linopy_dr.market.model import Market
from linopy_dr.market.model_files import ModelFiles
from linopy_dr.runtime import progress
from linopy_dr.runtime.clock import Clock
from linopy_dr.runtime.journal import Journal, fingerprint
from linopy_dr.solving.day.batches import is_day
from linopy_dr.solving.period_links import check_period_links
from linopy_dr.solving.problem import Problem
from linopy_dr.solving.simulation import Source, with_sites
from linopy_dr.solving.solution import open_problem
from linopy_dr.studies.options import SharedOptions
from linopy_dr.studies.trials import OUTCOMES, Record


def _studied(case: xr.Dataset, name: str, period: str | None, files: ModelFiles) -> xr.Dataset:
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
    label = labels[0] if period is None else period
    if has_periods(case) and not files.is_separable:  # An edited file may read the period's label.
        return select_periods(case, [label]).drop_vars(TARGETS, errors="ignore")
    return one_period(case, label) if is_day(case) or period else case


class Runner:
    """Takes the steps of a study that an earlier, interrupted run has not. `shared` are `SharedOptions`."""

    def __init__(self, name: str, case: Source, shared: Mapping[str, Any]) -> None:
        self.name, self.shared, self.clock = name, SharedOptions.of(name, shared), Clock(math.inf)
        self.options, self.files = self.shared.for_solving(), ModelFiles(self.shared.models)
        case = with_sites(load_case(case))
        self.case = _studied(case, name, self.shared.period, self.files)
        check_period_links(case, self.files)
        self.records: dict[str, Record] = {}

    def problem(self, case: xr.Dataset, options: Options | None = None) -> Problem:
        """With no time limit of its own: that is for its parts, once the scenarios are mapped."""
        return Problem(Market(case, self.files), options or self.options, self.workers, Clock(math.inf))

    @cached_property
    def mapped(self) -> Problem:
        """The problem on all the scenarios, mapped once for every step."""
        problem = self.problem(self.case)
        problem.value_function  # noqa: B018
        return problem

    def take(self, steps: Mapping[str, Callable[[], Record]], **settings: Any) -> None:
        """Take each step, unless Ctrl-C comes first. `settings` is whatever else the steps depend on."""
        options = asdict(replace(self.options, cache=True))
        key = fingerprint(self.case, self.name, settings, options, list(steps), self.files.fingerprint)
        shared = self.shared
        # Only its workers are used, and an edited market takes one period at a time.
        first = one_period(self.case, next(iter(periods_of(self.case))))
        with open_problem(first, self.options, shared.models, shared.jobs, shared.scheduler) as problem:
            self.workers, journal = problem.workers, Journal(key, shared.resume)
            self.records = journal.read()
            self.resumed, self.total = len(self.records), len(steps)
            if self.resumed:
                progress.report(f"Resuming after {self.resumed} of {self.total} steps")
            with self.clock.stopped_by_ctrl_c():
                for number, (name, step) in enumerate(steps.items(), 1):
                    if name not in self.records:
                        progress.report(f"Step {number} of {self.total}: {name}")
                        with progress.shown(False):
                            self.records[name] = step()
                        journal.add(name, self.records[name])
        if not (self.clock.interrupted and self.records):
            journal.finish()
        if not self.records:
            raise KeyboardInterrupt

    def gathered(self, names: Any, field: str, blank: Any = np.nan) -> np.ndarray:
        """One field of a grid of steps. `blank` stands in where a step was not finished."""
        grid, blank = np.asarray(names), np.asarray(blank)
        found = (self.records.get(name, {}).get(field) for name in grid.ravel().tolist())
        values = np.array([blank if value is None else value for value in found])
        return values.astype(float if blank.dtype.kind == "f" else values.dtype).reshape(
            grid.shape + blank.shape
        )

    def outcomes(self, names: Any, coords: Mapping[str, Any]) -> xr.Dataset:
        """The replays of a grid of steps, whose axes have these labels. A backtest's have one scenario."""
        case = self.case.isel(scenario=[0]) if self.name == "backtest" else self.case
        result = xr.Dataset(coords={**coords, "scenario": case.scenario.values, "site": case.site.values})
        for name in OUTCOMES:
            dims = ["scenario", "site"]
            if name in ("ilr", "reserve_price") and "reserve_class" in case.coords:
                result.coords["reserve_class"] = case.reserve_class.values
                dims.append("reserve_class")
            blank = np.full([case.sizes[dim] for dim in dims], False if name == "over_limit" else np.nan)
            result[name] = ((*coords, *dims), self.gathered(names, name, blank))
        return result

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
            **({"studied_period": str(self.shared.period)} if self.shared.period is not None else {}),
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
