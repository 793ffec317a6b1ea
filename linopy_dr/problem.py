"""What a formulation is given, and what it hands back to be replayed."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any

import xarray as xr

from linopy_dr.market.model import Market
from linopy_dr.market.program import Floats
from linopy_dr.stacks.arrays import Stacks
from linopy_dr.workers import Workers

if TYPE_CHECKING:
    from linopy_dr.pricemap.survey import Survey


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


class Clock:
    """Tells a search when to stop: at the time limit, or after Ctrl-C."""

    def __init__(self, seconds: float) -> None:
        self.began = monotonic()
        self.deadline = self.began + seconds
        self.interrupted = False

    @property
    def elapsed(self) -> float:
        return monotonic() - self.began

    @property
    def remaining(self) -> float:
        return 0.0 if self.interrupted else max(0.0, self.deadline - monotonic())


@dataclass
class Problem:
    market: Market
    options: Options
    workers: Workers
    clock: Clock

    @property
    def case(self) -> xr.Dataset:
        return self.market.case

    @cached_property
    def survey(self) -> "Survey":
        """How the market responds to the consumer in each scenario. Made once, on first use."""
        from linopy_dr.pricemap.survey import make_survey

        return make_survey(self)


@dataclass(frozen=True)
class Points:
    """One outcome for each scenario, over (scenario, site, product); product 0 is energy, the others ILR.

    `cleared` excludes the firm load. `level` is the price at which the stack is met: `price` less theta.
    """

    cleared: Floats
    price: Floats
    level: Floats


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
