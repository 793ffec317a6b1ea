"""From the plant's program to its payoff: take each group of its own variables out, by projection."""

from collections.abc import Callable
from types import ModuleType

import numpy as np
import xarray as xr
from scipy.sparse.csgraph import connected_components

from linopy_dr.plant.ceiling import ceiling_of, stacked
from linopy_dr.plant.operating import ADMITTED, load, maximise
from linopy_dr.plant.payoff import NO_PART, Ceiling, Cell, Mode, Part, Payoff, limits_part, tabulate
from linopy_dr.plant.program import PlantProgram, price_range
from linopy_dr.plant.projection import MOST_MODES, Group, TooIntricate, project
from linopy_dr.plant.risk import Risk
from linopy_dr.plant.sampling import sample
from linopy_dr.plant.statement import refusal
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.stacks.arrays import BID, DECIMALS, reserve_classes


def analyse(
    program: PlantProgram,
    case: xr.Dataset,
    consumer: ModuleType,
    obstacle: str | None,
    profits: Callable[[Floats, Floats], Floats],
) -> Payoff:
    """`profits` scores outcomes. It is sampled where an obstacle keeps the profit from being analysed."""
    shape = (case.sizes["scenario"], case.sizes["site"], 1 + len(reserve_classes(case)))
    count, decisions = shape[0], shape[1] * shape[2]
    program = program.only(np.arange(count))
    origin = np.zeros((count, 2 * decisions))
    origin[:, BID : decisions : shape[2]] = case.site_firm_load.values
    lower, upper = (end - origin for end in _ranges(program, case, consumer))
    bids = np.arange(decisions) // shape[2] * shape[2]
    upper[:, :decisions] = np.minimum(upper[:, :decisions], upper[:, bids])  # No ILR exceeds its bid.
    rate, is_settlement = _rates(program)
    obstacle = obstacle or _stray_product(program, is_settlement)
    gain, linear = _linear(program, rate, origin)
    if obstacle:  # Only the limits are analysed.
        gain[:] = 0
    parts = _Parts(case, consumer, shape[2])
    numbers = []
    members = (_members(of, count) for of in (program.column_scenario, program.row_scenario))
    for s, (columns, rows) in enumerate(zip(*members, strict=True)):
        block = _block(program, columns, rows, program.outer[s], origin[s], gain)
        added, own = parts.of(block, lower[s], upper[s], s)
        linear[s] += added
        numbers.append(list(own))
    if obstacle:
        base = np.where(np.arange(2 * decisions) % shape[2] == BID, upper, lower.clip(0))
        base[:, decisions:] = 0
        linear, rate, sampled = sample(
            lambda at: profits(*at.reshape(count, 2, *shape[1:]).swapaxes(0, 1)).sum(axis=(0, 2)),
            *(base, lower, upper),
        )
        for own, more in zip(numbers, sampled, strict=True):
            own += map(parts.add, more)
    elif not np.allclose(rate, np.where(np.arange(decisions) % shape[2] == BID, 1, -1), 0, 1e-12):
        obstacle = "the profit does not settle all of the load and the ILR at their prices"
    table = np.full((count, max(map(len, numbers))), NO_PART)
    for s, own in enumerate(numbers):
        table[s, : len(own)] = own
    return Payoff(
        profit=tabulate(case.probability.values, linear, rate, table, parts.listed),
        part_list=parts.listed,
        ceiling=_ceilings(linear, numbers, parts.listed, lower, upper, shape[1]),
        least=lower[:, :decisions].reshape(shape),
        limit=upper[:, :decisions].reshape(shape),
        obstacle=obstacle,
        risk=Risk.of(case),
    )


def _ranges(program: PlantProgram, case: xr.Dataset, consumer: ModuleType) -> tuple[Floats, Floats]:
    """How far each coordinate of an outcome can go, with the integers relaxed."""
    highs = load(program.matrix, (program.row_lower, program.row_upper), (program.lower, program.upper))
    ends = np.array([program.lower[program.outer], program.upper[program.outer]])
    for coordinate, columns in enumerate(program.outer.T[: program.outer.shape[1] // 2]):
        for end, side in enumerate((-1.0, 1.0)):
            values = maximise(highs, np.where(np.isin(np.arange(program.lower.size), columns), side, 0.0))
            if values is None:
                raise refusal(consumer, f"no load and ILR keep the limits{_first_impossible(program, case)}")
            found, given = values[columns], ends[end, :, coordinate]
            given[:] = np.where(np.abs(found - given) < ADMITTED / 10, given, found.round(DECIMALS + 2))
    return ends[0], ends[1].clip(ends[0])


def _first_impossible(program: PlantProgram, case: xr.Dataset) -> str:
    for s, label in enumerate(case.scenario.values):
        own = program.only(np.array([s]))
        highs = load(own.matrix, (own.row_lower, own.row_upper), (own.lower, own.upper))
        if maximise(highs, np.zeros(own.lower.size)) is None:
            return f" in scenario {str(label)!r}. Loosen one of them"
    return ". Loosen one of them"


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
    return np.split(np.argsort(scenario, kind="stable"), np.bincount(scenario, minlength=count).cumsum()[:-1])


def _block(
    program: PlantProgram, columns: Ints, rows: Ints, outer: Ints, origin: Floats, gain: Floats
) -> tuple[Group, np.ndarray]:
    """One scenario, with its outcome in the first columns, and the load measured from the firm load."""
    columns = np.append(outer, columns[~np.isin(columns, outer)])
    matrix = program.matrix[rows][:, columns].toarray()
    shift, moved = np.append(origin, np.zeros(columns.size - outer.size)), matrix[:, : outer.size] @ origin
    return Group(
        outer=outer.size,
        gain=gain[columns],
        lower=program.lower[columns] - shift,
        upper=program.upper[columns] - shift,
        whole=program.whole[columns],
        matrix=matrix,
        row_lower=program.row_lower[rows] - moved,
        row_upper=program.row_upper[rows] - moved,
    ), program.column_name[columns]


class _Parts:
    """The distinct parts of all scenarios. Scenarios mostly share them, and each is projected once."""

    def __init__(self, case: xr.Dataset, consumer: ModuleType, products: int) -> None:
        self.case, self.consumer, self.products = case, consumer, products
        self.size = 2 * case.sizes["site"] * products
        self.listed: list[Part] = []
        self._scenarios: dict[bytes, tuple[Floats, list[int]]] = {}
        self._groups: dict[bytes, Part] = {}
        self._add_limits(np.zeros((0, 1 + self.size)))

    def add(self, part: Part) -> int:
        self.listed.append(part)
        return len(self.listed) - 1

    def _add_limits(self, limits: Floats) -> int:
        return self.add(limits_part(limits))

    def of(
        self, named: tuple[Group, np.ndarray], lower: Floats, upper: Floats, s: int
    ) -> tuple[Floats, list[int]]:
        """What a scenario adds to the linear profit, and the numbers of its parts."""
        block, names = named
        if (key := _key(block)) in self._scenarios:
            return self._scenarios[key]
        block.lower[: self.size], block.upper[: self.size] = lower, upper
        unit, decisions = np.eye(self.size), self.size // 2
        numbers = [self._add_limits(np.column_stack([-upper, unit])[:decisions])]
        linear, limits = np.zeros(1 + self.size), [self._plain_limits(block)]
        uses = block.matrix[:, self.size :] != 0
        count, group_of = connected_components(uses.T @ uses, directed=False)
        for own in (self.size + np.flatnonzero(group_of == group) for group in range(count)):
            part = self._project(block, own, names, s)
            if len(part) == 1 and len(part[0].cells) == 1:
                linear += part[0].cells[0].facet
                limits.append(part[0].limits)
            else:
                numbers.append(self.add(part))
        if len(merged := np.concatenate(limits)):
            numbers.append(self._add_limits(merged))
        self._scenarios[key] = (linear, numbers)
        return linear, numbers

    def _plain_limits(self, block: Group) -> Floats:
        """The limits on the outcome alone, but for those that hold anyway."""
        size, decisions = self.size, self.size // 2
        lower, upper, unit = block.lower[:size], block.upper[:size], np.eye(size)
        plain = ~block.matrix[:, size:].any(axis=1)
        rows = block.matrix[plain, :size]
        limits = np.vstack(
            [
                np.column_stack([-block.row_upper[plain], rows]),
                np.column_stack([block.row_lower[plain], -rows]),
            ]
        )
        limits /= np.where(limits[:, 1:].any(axis=1), np.abs(limits[:, 1:]).max(axis=1), 1)[:, None]
        can_bind = limits[:, 0] + np.maximum(limits[:, 1:] * lower, limits[:, 1:] * upper).sum(axis=1) > 1e-9
        for ilr in range(decisions) if self.case.ilr_linked else ():
            cap = np.append(0, unit[ilr] - unit[ilr - ilr % self.products])
            can_bind &= ~np.isclose(limits, cap, 0, 1e-9).all(axis=1)
        widest = np.where(np.arange(size) < decisions, 0, price_range(self.case))
        ends = (
            np.column_stack([lower, -unit])[lower > -widest],
            np.column_stack([-upper, unit])[upper < widest],
        )
        return np.unique(np.vstack([limits[can_bind], *ends]), axis=0)

    def _project(self, block: Group, own: Ints, names: np.ndarray, s: int) -> Part:
        rows = block.matrix[:, own].any(axis=1)
        outer = np.flatnonzero(block.matrix[rows, : self.size].any(axis=0))
        columns = np.append(outer, own)
        group = Group(
            outer=outer.size,
            gain=block.gain[columns],
            lower=block.lower[columns],
            upper=block.upper[columns],
            whole=block.whole[columns],
            matrix=block.matrix[rows][:, columns],
            row_lower=block.row_lower[rows],
            row_upper=block.row_upper[rows],
        )
        if (key := outer.tobytes() + _key(group)) not in self._groups:
            listed = ", ".join(dict.fromkeys(names[own]))
            try:
                self._groups[key] = [self._widened(mode, outer) for mode in project(group)]
            except TooIntricate:
                raise refusal(
                    self.consumer,
                    f"{listed} can run in too many ways to list. Variables that share constraints may have "
                    f"{MOST_MODES} combinations of integer values: use fewer, and give each its bounds",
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
        cells = [Cell(cell.facet @ rows, cell.walls @ rows, cell.vertices @ points) for cell in mode.cells]
        return Mode(mode.limits @ rows, cells)


def _key(group: Group) -> bytes:
    return repr(group.matrix.shape).encode() + b"".join(np.asarray(array).tobytes() for array in group)


def _ceilings(
    linear: Floats, numbers: list[list[int]], listed: list[Part], lower: Floats, upper: Floats, sites: int
) -> Ceiling:
    known: dict[tuple, Ceiling] = {}
    found = []
    for s, own in enumerate(numbers):
        if (key := (linear[s].tobytes(), *own)) not in known:
            known[key] = ceiling_of(linear[s], [listed[number] for number in own], lower[s], upper[s], sites)
        found.append(known[key])
    return Ceiling(*(stacked(list(arrays)) for arrays in zip(*found, strict=True)))
