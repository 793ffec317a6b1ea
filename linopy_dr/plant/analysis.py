"""From the plant's program to its payoff, an explicit function of the outcome.

In each scenario the plant's own variables fall into groups that share no constraint. Each group is taken out
by projection, and becomes one part of the payoff.
"""

from collections.abc import Callable
from dataclasses import replace
from types import ModuleType

import numpy as np
import xarray as xr
from scipy.sparse.csgraph import connected_components

from linopy_dr.errors import InputError
from linopy_dr.lp.polytope import ON_FACE
from linopy_dr.lp.program import LinearProgram
from linopy_dr.plant.operation import impossible_scenario, maximise, plant_solver
from linopy_dr.plant.overestimator import overestimate, stacked
from linopy_dr.plant.payoff import NO_PART, Mode, Overestimator, Part, Payoff, Region, limits_part, tabulate
from linopy_dr.plant.program import PlantProgram, price_range
from linopy_dr.plant.projection import TooIntricate, project
from linopy_dr.plant.risk import Risk
from linopy_dr.plant.statement import refusal
from linopy_dr.plant.surrogate import sample
from linopy_dr.plant.tuning import ADMITTED, MAX_MODES
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.stacks.arrays import BID, DECIMALS, reserve_classes


def analyse(
    program: PlantProgram,
    case: xr.Dataset,
    consumer: ModuleType,
    obstacle: str | None,
    profits: Callable[[Floats, Floats], Floats],
) -> Payoff:
    """The payoff of `program`, which `consumer` wrote for `case`.

    `profits` scores outcomes. It is sampled where an `obstacle` keeps the profit from being analysed.
    """
    count, sites, products = shape = (
        case.sizes["scenario"],
        case.sizes["site"],
        1 + len(reserve_classes(case)),
    )
    decisions = sites * products
    is_bid = np.arange(decisions) % products == BID
    program = program.only(np.arange(count))

    # Outcomes are measured from the firm load.
    origin = np.zeros((count, 2 * decisions))
    origin[:, BID:decisions:products] = case.site_firm_load.values
    lower, upper = (end - origin for end in _ranges(program, case, consumer))
    own_bid = np.arange(decisions) // products * products
    upper[:, :decisions] = np.minimum(upper[:, :decisions], upper[:, own_bid])  # No ILR exceeds its bid.

    rate, is_settlement = _rates(program)
    obstacle = obstacle or _stray_product(program, is_settlement)
    gain, linear = _linear(program, rate, origin)
    if obstacle:  # Only the limits are analysed.
        gain[:] = 0
    program = replace(program, cost=gain)
    parts, numbers = _Parts(case, consumer, products), []
    members = (_members(of, count) for of in (program.column_scenario, program.row_scenario))
    for s, (columns, rows) in enumerate(zip(*members, strict=True)):
        columns = np.append(program.outer[s], columns[~np.isin(columns, program.outer[s])])
        block = _moved_to(origin[s], program.submatrix(rows, columns))
        added, own = parts.of(block, program.column_name[columns], lower[s], upper[s], s)
        linear[s] += added
        numbers.append(list(own))

    if obstacle:

        def profit(outcomes: Floats) -> Floats:
            cleared, price = outcomes.reshape(count, 2, sites, products).swapaxes(0, 1)
            return profits(cleared, price).sum(axis=(0, 2))

        base = np.zeros_like(origin)  # Full load, the least ILR, and prices of zero.
        base[:, :decisions] = np.where(is_bid, upper[:, :decisions], lower[:, :decisions].clip(0))
        linear, rate, sampled = sample(profit, base, lower, upper)
        for own, more in zip(numbers, sampled, strict=True):
            own += map(parts.add, more)
    elif not np.allclose(rate, np.where(is_bid, 1, -1), rtol=0, atol=1e-12):
        obstacle = "the profit does not settle all of the load and the ILR at their prices"

    table = np.full((count, max(map(len, numbers))), NO_PART)
    for s, own in enumerate(numbers):
        table[s, : len(own)] = own
    overestimator = _overestimators(linear, numbers, parts.listed, lower, upper, sites)
    worth = np.abs(overestimator.block_value).max(axis=2) * overestimator.block_end[..., -1]
    return Payoff(
        profit=tabulate(
            case.probability.values, linear, rate, table, parts.listed, float(worth.sum(axis=1).max())
        ),
        part_list=parts.listed,
        overestimator=overestimator,
        lower=lower[:, :decisions].reshape(shape),
        upper=upper[:, :decisions].reshape(shape),
        obstacle=obstacle,
        risk=Risk.of(case),
    )


def impossible_limits(program: PlantProgram, case: xr.Dataset, consumer: ModuleType) -> InputError:
    """The refusal of a plant whose limits no outcome keeps."""
    scenario = impossible_scenario(program)
    where = "" if scenario is None else f" in scenario {str(case.scenario.values[scenario])!r}"
    return refusal(consumer, f"no load and ILR keep the limits{where}. Loosen one of them")


def _ranges(program: PlantProgram, case: xr.Dataset, consumer: ModuleType) -> tuple[Floats, Floats]:
    """How far each coordinate of an outcome can go, with the integers relaxed."""
    highs = plant_solver(program.relaxed())
    ends = np.array([program.lower[program.outer], program.upper[program.outer]])
    for decision in range(program.outer.shape[1] // 2):
        columns = program.outer[:, decision]
        for end, sign in enumerate((-1.0, 1.0)):
            gain = np.zeros(program.lower.size)
            gain[columns] = sign
            if (values := maximise(highs, gain)) is None:
                raise impossible_limits(program, case, consumer)
            found, stated = values[columns], ends[end, :, decision]
            is_as_stated = np.abs(found - stated) < ADMITTED / 10
            ends[end, :, decision] = np.where(is_as_stated, stated, found.round(DECIMALS + 2))
    return ends[0], ends[1].clip(ends[0])


def _coordinates(program: PlantProgram) -> Ints:
    """Each column's place in an outcome, or -1."""
    coordinate = np.full(program.lower.size + 1, -1)
    coordinate[program.outer] = np.arange(program.outer.shape[1])
    return coordinate


def _rates(program: PlantProgram) -> tuple[Floats, np.ndarray]:
    """What is paid for each decision, as a share of its price, and which terms say so."""
    terms, decisions = program.terms, program.outer.shape[1] // 2
    decision, price = np.sort(_coordinates(program)[[terms.first, terms.second]], axis=0)
    found = (decision >= 0) & (price == decision + decisions)
    rate = np.zeros((len(program.outer), decisions))
    np.add.at(rate, (terms.scenario[found], decision[found]), -terms.coeff[found])
    return rate, found


def _stray_product(program: PlantProgram, is_settlement: np.ndarray) -> str | None:
    stray = program.terms.where((program.terms.second >= 0) & ~is_settlement)
    if not stray.coeff.size:
        return None
    names = sorted(program.column_name[[stray.first[0], stray.second[0]]])
    return f"the profit multiplies {names[0]} by {names[1]}"


def _linear(program: PlantProgram, rate: Floats, origin: Floats) -> tuple[Floats, Floats]:
    """What each own column earns, and the rest of the linear terms as a function of the outcome."""
    terms = program.terms.where(program.terms.second < 0)
    gain = np.bincount(terms.first + 1, terms.coeff, program.lower.size + 1)[1:].astype(float)
    slope, decisions = gain[program.outer], rate.shape[1]
    constant = np.bincount(terms.scenario, terms.coeff * (terms.first < 0), len(origin))
    linear = np.column_stack([constant + (slope * origin).sum(axis=1), slope])
    linear[:, 1 + decisions :] -= rate * origin[:, :decisions]
    gain[program.outer] = 0
    return gain, linear


def _members(scenario: Ints, count: int) -> list[Ints]:
    """For each scenario, the positions in `scenario` that name it."""
    ends = np.bincount(scenario, minlength=count).cumsum()
    return np.split(np.argsort(scenario, kind="stable"), ends[:-1])


def _moved_to(origin: Floats, block: LinearProgram) -> LinearProgram:
    """The same program, with its first columns measured from `origin`."""
    shift = np.pad(origin, (0, block.lower.size - origin.size))
    moved = block.matrix @ shift
    return replace(
        block,
        lower=block.lower - shift,
        upper=block.upper - shift,
        row_lower=block.row_lower - moved,
        row_upper=block.row_upper - moved,
    )


class _Parts:
    """The distinct parts of all scenarios. Scenarios mostly share them, and each is projected once."""

    def __init__(self, case: xr.Dataset, consumer: ModuleType, products: int) -> None:
        self.case, self.consumer, self.products = case, consumer, products
        self.size = 2 * case.sizes["site"] * products
        self.listed: list[Part] = []
        self._scenarios: dict[str, tuple[Floats, list[int]]] = {}
        self._groups: dict[str, Part] = {}
        self._add_limits(np.zeros((0, 1 + self.size)))

    def add(self, part: Part) -> int:
        self.listed.append(part)
        return len(self.listed) - 1

    def _add_limits(self, limits: Floats) -> int:
        return self.add(limits_part(limits))

    def of(
        self, block: LinearProgram, names: np.ndarray, lower: Floats, upper: Floats, s: int
    ) -> tuple[Floats, list[int]]:
        """What a scenario adds to the linear profit, and the numbers of its parts.

        `block` is scenario `s` alone. Its first columns are the outcome, between `lower` and `upper`.
        """
        if (key := block.fingerprint()) in self._scenarios:
            return self._scenarios[key]
        block.lower[: self.size], block.upper[: self.size] = lower, upper
        unit, decisions = np.eye(self.size), self.size // 2
        numbers = [self._add_limits(np.column_stack([-upper, unit])[:decisions])]
        linear, limits = np.zeros(1 + self.size), [self._plain_limits(block)]
        uses = block.matrix.toarray()[:, self.size :] != 0
        count, group_of = connected_components(uses.T @ uses, directed=False)
        for own in (self.size + np.flatnonzero(group_of == group) for group in range(count)):
            part = self._project(block, own, names, s)
            if len(part) == 1 and len(part[0].regions) == 1:
                linear += part[0].regions[0].facet
                limits.append(part[0].limits)
            else:
                numbers.append(self.add(part))
        if len(merged := np.concatenate(limits)):
            numbers.append(self._add_limits(merged))
        self._scenarios[key] = (linear, numbers)
        return linear, numbers

    def _plain_limits(self, block: LinearProgram) -> Floats:
        """The limits on the outcome alone, but for those that hold anyway."""
        size, decisions = self.size, self.size // 2
        lower, upper, unit = block.lower[:size], block.upper[:size], np.eye(size)
        matrix = block.matrix.toarray()
        plain = ~matrix[:, size:].any(axis=1)
        rows = matrix[plain, :size]
        limits = np.vstack(
            [
                np.column_stack([-block.row_upper[plain], rows]),
                np.column_stack([block.row_lower[plain], -rows]),
            ]
        )
        limits /= np.where(limits[:, 1:].any(axis=1), np.abs(limits[:, 1:]).max(axis=1), 1)[:, None]
        highest = limits[:, 0] + np.maximum(limits[:, 1:] * lower, limits[:, 1:] * upper).sum(axis=1)
        can_bind = highest > ON_FACE
        for ilr in range(decisions) if self.case.ilr_linked else ():
            market_holds = np.append(0, unit[ilr] - unit[ilr - ilr % self.products])
            can_bind &= ~np.isclose(limits, market_holds, rtol=0, atol=ON_FACE).all(axis=1)
        widest = np.where(np.arange(size) < decisions, 0, price_range(self.case))
        ends = (
            np.column_stack([lower, -unit])[lower > -widest],
            np.column_stack([-upper, unit])[upper < widest],
        )
        return np.unique(np.vstack([limits[can_bind], *ends]), axis=0)

    def _project(self, block: LinearProgram, own: Ints, names: np.ndarray, s: int) -> Part:
        is_entry = block.matrix.toarray() != 0
        rows = np.flatnonzero(is_entry[:, own].any(axis=1))
        outer = np.flatnonzero(is_entry[rows, : self.size].any(axis=0))
        group = block.submatrix(rows, np.append(outer, own))
        if (key := f"{outer}{group.fingerprint()}") not in self._groups:
            listed = ", ".join(dict.fromkeys(names[own]))
            try:
                self._groups[key] = [self._widened(mode, outer) for mode in project(group, outer.size)]
            except TooIntricate:
                raise refusal(
                    self.consumer,
                    f"{listed} can run in too many ways to list. Variables that share constraints may have "
                    f"{MAX_MODES} combinations of integer values: use fewer, and give each its bounds",
                ) from None
            if not self._groups[key]:
                label = str(self.case.scenario.values[s])
                raise refusal(
                    self.consumer, f"no values of {listed} keep the limits in scenario {label!r}. Loosen one"
                )
        return self._groups[key]

    def _widened(self, mode: Mode, outer: Ints) -> Mode:
        """From the coordinates that a group uses to all of them."""
        points, rows = np.eye(self.size)[outer], np.eye(1 + self.size)[np.append(0, 1 + outer)]
        regions = [
            Region(region.facet @ rows, region.half_spaces @ rows, region.vertices @ points)
            for region in mode.regions
        ]
        return Mode(mode.limits @ rows, regions)


def _overestimators(
    linear: Floats, numbers: list[list[int]], listed: list[Part], lower: Floats, upper: Floats, sites: int
) -> Overestimator:
    known: dict[tuple, Overestimator] = {}
    found = []
    for s, own in enumerate(numbers):
        if (key := (linear[s].tobytes(), *own)) not in known:
            known[key] = overestimate(
                linear[s], [listed[number] for number in own], lower[s], upper[s], sites
            )
        found.append(known[key])
    return Overestimator(*(stacked(list(arrays)) for arrays in zip(*found, strict=True)))
