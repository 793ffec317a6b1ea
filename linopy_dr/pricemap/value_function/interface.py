"""What the search and the bound may ask of the market's value function."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from linopy_dr.market.starts import Start
from linopy_dr.plant.plant import Plant
from linopy_dr.plant.truthful import truthful_stacks
from linopy_dr.pricemap import tolerances
from linopy_dr.pricemap.value_function import tuning
from linopy_dr.pricemap.value_function.curves import CachedCurves, CurveMemory, CurveSource, SupplyCurves
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.clock import Clock
from linopy_dr.stacks.arrays import Stacks
from linopy_dr.stacks.rules import read_rules


@dataclass
class WorkMeter:
    """The work spent on tracing curves, in solves of the market. Unlike seconds, that is repeatable."""

    solves: float = 0.0

    def count(self, curves: SupplyCurves) -> None:
        scenarios = len(curves.start) - 1
        self.solves += tuning.SOLVES_PER_STEP * len(curves.table) + tuning.SOLVES_PER_CURVE * scenarios


class ValueFunction(ABC):
    """Each scenario's least cost of clearing, as a function of the consumer's load and ILR.

    Its slopes are the prices that the consumer faces.

    Attributes:
        plant: The consumer, with its `market`, its `payoff`, the `rules` for its stacks, and the `truthful`
            stacks that bid its own values.
        starts: For each scenario, a basis from which to clear it quickly.
        overhang: The share of each limit by which `shifted` can move a scenario.
        meter: The work spent on curves. Reading them off maps counts as none.
    """

    is_mapped: bool

    def __init__(self, plant: Plant, starts: list[Start], overhang: float) -> None:
        self.plant, self.market, self.payoff = plant, plant.market, plant.payoff
        self.rules = read_rules(plant.case, self.payoff.upper)
        self.truthful = truthful_stacks(plant)
        self.starts, self.overhang = starts, overhang
        self.meter = WorkMeter()
        self._memory: CurveMemory = {}

    @property
    def curves(self) -> CachedCurves:
        """`curves(stacks, site, product)` are the residual supply curves that one stack faces."""
        return CachedCurves(self._trace, self._memory)

    @abstractmethod
    def curves_by_scenario(self, stacks: Sequence[Stacks], site: int, product: int) -> SupplyCurves:
        """Like `curves`, where scenario s has its own `stacks[s]`."""

    @abstractmethod
    def shifted(self, shifts: Floats) -> CurveSource:
        """Like `curves`, for copies of each scenario where others take `shifts[scenario, copy]` more MW.

        The last two axes of `shifts` are site and product.
        """

    @abstractmethod
    def part(self, plant: Plant, scenarios: Sequence[int], clock: Clock) -> "ValueFunction":
        """The same function for another `plant`, whose market is these `scenarios`. No work is repeated."""

    @property
    def has_integers(self) -> bool:
        """Whether the cost may be other than convex, through integer variables or disjunctions."""
        return False

    @property
    def knows_every_assignment(self) -> bool:
        """Whether the curves allow for every integer assignment that the market can take."""
        return True

    @property
    def imprecision(self) -> str:
        """Why floating point can prove no bound in this case's units, or "" if it can."""
        penalty = float(self.market.case.energy_shortfall_price)
        return tolerances.imprecision(float(self.rules.upper.max()), self._largest_price(), penalty)

    @abstractmethod
    def _trace(self, stacks: Stacks, site: int, product: int) -> SupplyCurves:
        """`curves`, without the cache."""

    @abstractmethod
    def _largest_price(self) -> float:
        """Of those that the consumer is known to face, in absolute value."""
