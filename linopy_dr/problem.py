"""What a formulation is given, and what it hands back to be replayed."""

import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from threading import current_thread, main_thread
from time import monotonic
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from linopy_dr import compiling
from linopy_dr.market.dispatch import Dispatch
from linopy_dr.market.model import Market
from linopy_dr.market.program import Floats
from linopy_dr.replay import clear_all
from linopy_dr.stacks.arrays import BID, Stacks
from linopy_dr.workers import Workers

if TYPE_CHECKING:
    from linopy_dr.pricemap.survey import Survey

REPLAYS_KEPT = 6
DEFAULT_MARGIN = 1e-4


@dataclass(frozen=True)
class Options:
    formulation: str = "price-map"
    solver: str = "highs"
    time_limit: float = 300.0
    gap: float = 0.0005
    monotone: bool = True
    as_published: bool = False
    triangle: bool = False
    precision: float | None = None
    solver_options: dict[str, Any] = field(default_factory=dict)
    write_model: Path | None = None
    margin: float | None = None
    cache: bool = True

    @property
    def margin_allowed(self) -> float:
        """By default, what the search leaves unspent of the gap."""
        return min(DEFAULT_MARGIN, self.gap / 5) if self.margin is None else self.margin


class Clock:
    """Tells a search when to stop: at the time limit, or after Ctrl-C."""

    def __init__(self, seconds: float) -> None:
        self.began = monotonic()
        self._deadline = self.began - compiling.seconds() + seconds
        self.interrupted = False

    @property
    def elapsed(self) -> float:
        return monotonic() - self.began

    @property
    def remaining(self) -> float:
        return 0.0 if self.interrupted else max(0.0, self._deadline + compiling.seconds() - monotonic())

    @contextmanager
    def stopped_by_ctrl_c(self) -> Iterator[None]:
        """Let Ctrl-C end the block, and every later search, but not the run."""
        try:
            yield
        except KeyboardInterrupt:
            self.interrupted = True

    @contextmanager
    def finishing(self) -> Iterator[None]:
        """For work that stacks in hand still need: the first Ctrl-C is only noted; a second ends it."""
        if (
            current_thread() is not main_thread()
            or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
        ):
            yield
            return

        def note(*_: object) -> None:
            self.interrupted = True
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, note)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)


@dataclass
class Problem:
    market: Market
    options: Options
    workers: Workers
    clock: Clock
    _replays: dict[bytes, tuple[bool, list[Dispatch]]] = field(default_factory=dict)

    @property
    def case(self) -> xr.Dataset:
        return self.market.case

    @cached_property
    def survey(self) -> "Survey":
        """How the market responds to the consumer in each scenario. Made once, on first use."""
        from linopy_dr.pricemap.survey import make_survey

        return make_survey(self)

    def replay(self, stacks: Stacks, find_ties: bool = True) -> list[Dispatch]:
        """Clear every scenario with the stacks, unless that has been done."""
        key = stacks.key()
        if key not in self._replays or find_ties > self._replays[key][0]:
            starts = self.survey.starts if "survey" in self.__dict__ else None
            cleared = clear_all(self.market, stacks, self.workers, starts, find_ties, "Replaying stacks")
            self._replays[key] = (find_ties, cleared)
            if len(self._replays) > REPLAYS_KEPT:
                del self._replays[next(iter(self._replays))]
        return self._replays[key][1]

    def part(self, scenarios: Sequence[int], seconds: float | None = None) -> "Problem":
        """The problem on some of the scenarios, with a clock of its own. Nothing is built or mapped again."""
        clock = Clock(self.options.time_limit if seconds is None else seconds)
        part = Problem(self.market.part(scenarios), self.options, self.workers, clock)
        part.survey = self.survey.part(part, scenarios)
        part.survey.is_standard = self.survey.is_standard
        return part


@dataclass(frozen=True)
class Points:
    """One outcome for each scenario, over (scenario, site, product); product 0 is energy, the others ILR.

    `cleared` excludes the firm load. `level` is the price at which the stack is met: `price` less theta.
    """

    cleared: Floats
    price: Floats
    level: Floats

    def levels_up(self) -> Floats:
        """`level` with the bids' negated, so that it rises along every stack."""
        return self.level * np.where(np.arange(self.level.shape[2]) == BID, -1, 1)


@dataclass
class Proposal:
    """A formulation's answer. Without `stacks`, they are drawn through its `points`."""

    objective: float
    stacks: Stacks | None = None
    points: Points | None = None
    bound: float | None = None
    conditional_bound: float | None = None
    solver_bound: float | None = None
    solver_gap: float | None = None
    details: dict[str, str | int | float] = field(default_factory=dict)
