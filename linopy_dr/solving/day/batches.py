"""Work on a day a few periods at a time, here or on dask workers, so that memory does not grow with it."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from time import monotonic
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from linopy_dr.case import has_periods, has_targets, periods_of
from linopy_dr.case.declarations import TARGETS
from linopy_dr.errors import noting_warnings, warn
from linopy_dr.formulation.options import Options
from linopy_dr.market.dispatch import Dispatch, Start
from linopy_dr.market.model import NODES_PER_BATCH, Market
from linopy_dr.market.model_files import ModelFiles
from linopy_dr.plant.plant import Plant
from linopy_dr.results.figures import gains
from linopy_dr.results.replay import scenario_results
from linopy_dr.runtime import progress
from linopy_dr.runtime.arrays import Ints
from linopy_dr.runtime.clock import Clock
from linopy_dr.runtime.workers import Workers
from linopy_dr.solving.period_links import check_period_links
from linopy_dr.solving.problem import Problem
from linopy_dr.stacks.arrays import Stacks

T = TypeVar("T")
SMALL = 50_000  # Nodes times scenarios. A day no larger stays in memory.
PRICES = ("node_price", "island_reserve_price")
Outcomes = Mapping[str, xr.Dataset]  # By period.


def is_day(case: xr.Dataset) -> bool:
    return has_periods(case) or has_targets(case)


@dataclass(frozen=True)
class Batch:
    """Periods whose market is built together. `case` has their scenarios."""

    case: xr.Dataset
    periods: dict[str, Ints]
    options: Options
    models: str | Path | None
    is_kept: bool


class OpenBatch:
    """A batch with its market, and each period as a problem of its own."""

    def __init__(self, batch: Batch, workers: Workers) -> None:
        self.batch, self.workers = batch, workers
        self.market = Market(batch.case, ModelFiles(batch.models))
        self._whole = Problem(self.market, batch.options, workers, Clock(math.inf))
        self._problems: dict[str, Problem] = {}
        self._seconds_to_build = 0.0

    @property
    def plant(self) -> Plant:
        """The first use builds the market too."""
        began = monotonic()
        plant = self._whole.replayer.plant
        self._seconds_to_build += monotonic() - began
        return plant

    def seconds_to_build_a_period(self) -> float:
        """What each period of a batch that is not yet built can be expected to take."""
        self.plant  # noqa: B018
        return 0.0 if self.batch.is_kept else self._seconds_to_build / len(self.batch.periods)

    def problem(self, label: str) -> Problem:
        """With no time limit of its own. In a large day, only the latest period stays in memory."""
        if len(self.batch.periods) == 1:
            return self._whole
        if label not in self._problems:
            whole, scenarios = self.plant, self.batch.periods[label].tolist()
            market = self.market.part(scenarios)
            problem = Problem(market, self.batch.options, self.workers, Clock(math.inf))
            problem.replayer.plant = whole.part(market, scenarios)
            self._problems = (self._problems if self.batch.is_kept else {}) | {label: problem}
        return self._problems[label]

    def clear(self, label: str, stacks: Stacks, starts: list[Start] | None) -> list[Dispatch]:
        replayer = self.problem(label).replayer
        replayer.starts = replayer.starts or starts
        return replayer.clear(stacks)

    def replay(
        self, stacks: Mapping[str, Stacks], starts: Mapping[str, list[Start]], truthful: Outcomes
    ) -> xr.Dataset:
        cleared = {label: self.clear(label, stacks[label], starts.get(label)) for label in self.batch.periods}
        return self.results(stacks, cleared, truthful)

    def results(
        self, stacks: Mapping[str, Stacks], cleared: Mapping[str, list[Dispatch]], truthful: Outcomes
    ) -> xr.Dataset:
        """A large day keeps the market's prices, but not its dispatch, which would take gigabytes."""
        periods = self.batch.periods
        results = scenario_results(
            self.plant,
            [stacks[label] for label, own in periods.items() for _ in own],
            [dispatch for label in periods for dispatch in cleared[label]],
        )
        if truthful:
            yardstick = xr.concat([truthful[label] for label in periods], "scenario")
            results = results.assign(gains(self.plant, results, yardstick))
        if self.batch.is_kept:
            return results
        own = {"scenario", "site", "reserve_class", "setter", "block", "contract"}
        return results[[name for name, array in results.items() if set(array.dims) <= own or name in PRICES]]


class Day:
    """A case as batches of periods. One without periods is a day of one, under the label "".

    Model files that link periods are refused, unless the case is part of one that `is_checked`.
    """

    def __init__(
        self,
        case: xr.Dataset,
        options: Options,
        models: str | Path | None,
        workers: Workers,
        is_checked: bool = False,
    ) -> None:
        self.case, self.options, self.models, self.workers = case, options, models, workers
        self.periods, self.files = periods_of(case), ModelFiles(models)
        if not is_checked:
            check_period_links(case, self.files)
        # A lone period stays here, and it is its scenarios that go to the workers.
        self.is_remote = workers.is_remote and len(self.periods) > 1
        self.is_small = case.sizes["node"] * case.sizes["scenario"] <= SMALL
        self._groups = self._grouped()
        self._open: dict[int, OpenBatch] = {}

    def _grouped(self) -> list[list[str]]:
        """As many periods as one build holds, since that takes seconds for the full market however few."""
        labels = list(self.periods)
        if not self.files.is_separable:
            return [[label] for label in labels]
        largest = self.case.sizes["node"] * max(map(len, self.periods.values()))
        count = math.ceil(len(labels) / max(NODES_PER_BATCH // largest, 1))
        count = max(count, self.workers.at_once) if self.is_remote else count
        return [group.tolist() for group in np.array_split(np.array(labels, object), min(count, len(labels)))]

    def _batch(self, number: int) -> Batch:
        case, labels = self.case, self._groups[number]
        own = [self.periods[label] for label in labels]
        if len(self.periods) > 1:
            case = case.isel(scenario=np.concatenate(own))
            case["probability"] = case.probability.copy(data=case.probability.values / len(own))
        if self.files.is_separable:
            case = case.drop_vars(["period", "scenario_period", *TARGETS], errors="ignore")
        elif has_periods(case):  # An edited file is given a day of one period.
            case = case.sel(period=labels)
        within = np.split(np.arange(case.sizes["scenario"]), np.cumsum([each.size for each in own])[:-1])
        is_kept = self.is_small or len(self.periods) == 1
        return Batch(case, dict(zip(labels, within, strict=True)), self.options, self.models, is_kept)

    def markets(self) -> Iterator[Market]:
        return (Market(self._batch(number).case, self.files) for number in range(len(self._groups)))

    def _opened(self, number: int) -> OpenBatch:
        if number not in self._open:
            self._open = self._open if self.is_small else {}
            self._open[number] = OpenBatch(self._batch(number), self.workers)
        return self._open[number]

    def problem(self, label: str) -> Problem:
        """One period, in this process."""
        return self._opened(next(n for n, group in enumerate(self._groups) if label in group)).problem(label)

    def each(self, task: Callable[..., T], *arguments: Any, label: str) -> Iterator[T]:
        """`task(open batch, *arguments)` for each batch, in order."""
        numbers = range(len(self._groups))
        if not self.is_remote:
            for number in numbers:
                if len(self.periods) > 1:
                    done = sum(map(len, self._groups[:number]))
                    progress.report(f"{label}: {done} of {len(self.periods)} periods")
                yield task(self._opened(number), *arguments)
            return
        tasks = ((task, self._batch(number), arguments) for number in numbers)
        for result, said in self.workers.run(_on_a_worker, tasks, f"{label}, in batches"):
            for message in said:
                warn(message)
            yield result

    def replay(
        self,
        stacks: Mapping[str, Stacks],
        starts: Mapping[str, list[Start]] | None = None,
        truthful: Outcomes | None = None,
    ) -> list[xr.Dataset]:
        given = dict(stacks), dict(starts or {}), dict(truthful or {})
        return list(self.each(OpenBatch.replay, *given, label="Replaying stacks"))


def _on_a_worker(task: Callable[..., T], batch: Batch, arguments: tuple) -> tuple[T, list[str]]:
    with Workers(1) as workers, noting_warnings() as said, warnings.catch_warnings(action="ignore"):
        return task(OpenBatch(batch, workers), *arguments), said
