"""Which values the market's integer decisions can take, and where (docs/proof.md, lemma 12).

A *choice* is a whole value for each integer decision. The consumer's range is cut into a few boxes, and in
each the market's own branch and bound is run for all points at once. A branch is dropped if a tangent of its
relaxed cost lies above some choice's cost at every corner: that choice is then cheaper throughout the box.
"""

from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy  # Its sub-packages load on first use, which keeps start-up fast.
from numpy.typing import NDArray
from scipy import sparse

from linopy_dr.market.integers import WHOLE, exclusive_groups
from linopy_dr.market.program import Program
from linopy_dr.pricemap.maps import tableau
from linopy_dr.pricemap.maps.cells import MappingError
from linopy_dr.pricemap.maps.samples import Samples
from linopy_dr.pricemap.maps.tangents import tangents
from linopy_dr.pricemap.tolerances import DEARER
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.stacks.arrays import Stacks

MOST_CHOICES = 62  # A tile keeps its rivals in the bits of one integer.
MOST_BRANCHES = 1500
HALVINGS, MOST_HALVINGS, SAG = 3, 6, 1000.0  # More boxes are made while the cost sags by more $/h in each.
# A box with this many choices is cut where its cost sags by over KINK $/h, for a limited number of cuts.
CROWD, KINK, MOST_CUTS, NEAR_EDGE = 8, 30.0, 60, 1e-3
FAR_DEARER = 3  # Times the sag of the best choice's cost in the box.
MOST_PROBES, STEPS = 5, 12
TIGHTENINGS = 8
BLOATED = 900  # A tableau with more columns than this is quicker to grow again than to keep.


class Choices(NamedTuple):
    """`possible[choice, box]` says where the market might take each row of `values`.

    The boxes run from `low` to `high`, in shares of each decision's most. Unless the list `is_complete`, the
    market may take other choices too.
    """

    values: Floats
    low: Floats
    high: Floats
    possible: NDArray[np.bool_]
    is_complete: bool

    def possible_at(self, shares: Floats) -> NDArray[np.bool_]:
        """Whether the market might take each choice, over (point, choice)."""
        here = ((self.low <= shares[:, None] + 1e-12) & (shares[:, None] <= self.high + 1e-12)).all(axis=2)
        return here @ self.possible.T

    def near(self, shares: Floats) -> Ints:
        """The choices that the market might take at any of these points."""
        return np.flatnonzero(self.possible_at(shares).any(axis=0))

    def including(self, values: Floats) -> "Choices":
        """With a choice that the market has been seen to take."""
        if (
            self.is_complete
            or values.size != self.values.shape[1]
            or (self.values == values).all(axis=1).any()
        ):
            return self
        return self._replace(
            values=np.vstack([self.values, values]), possible=np.ones((len(self.values) + 1, 1), dtype=bool)
        )


def only(values: Floats, decisions: int, is_complete: bool) -> Choices:
    """One choice, everywhere."""
    whole = np.zeros((1, decisions)), np.ones((1, decisions))
    return Choices(values[None], *whole, np.ones((1, 1), dtype=bool), is_complete)


def corners_of(low: Floats, high: Floats) -> Floats:
    """Over (box, corner, decision). Bit k of a corner's number says whether it is high in decision k."""
    is_high = np.arange(2 ** low.shape[1])[:, None] >> np.arange(low.shape[1]) & 1
    return np.where(is_high, high[:, None], low[:, None])


def find_choices(program: Program, samples: Samples, most: Floats) -> Choices:
    """The choices over the whole range, or else an incomplete list of the response's own."""
    response = samples.response
    if not program.integers.size:
        return only(response.taken, most.size, True)
    response.submit(Stacks.empty(*most.shape))
    try:
        found = _Enumeration(program, samples, most.ravel()).run()
    except (MappingError, _TooManyChoices):
        response.forget()
        return only(response.taken, most.size, False)
    if response.tableau.dense.counts[tableau.COLUMNS] > BLOATED:
        response.forget()
    return found


class _TooManyChoices(Exception):
    pass


class _Crowded(Exception):
    """A box should be cut along an axis, at a share of its width."""


@dataclass
class _Branch:
    """Bounds on the integer decisions.

    `floors` are tangents of its relaxed cost, as value at zero and slope.
    """

    lower: Floats
    upper: Floats
    floors: Floats
    children: "list[_Branch] | None" = None
    is_feasible: bool = True
    possible: set[int] = field(default_factory=set)

    @property
    def is_choice(self) -> bool:
        return bool((self.lower == self.upper).all())


class _Enumeration:
    def __init__(self, program: Program, samples: Samples, most: Floats) -> None:
        self.samples, self.response, self.most = samples, samples.response, most
        self.groups, self.implications = exclusive_groups(program), _Implications(self.response.program)
        lower, upper = np.ceil(program.lower[program.integers]), np.floor(program.upper[program.integers])
        self.root = _Branch(lower, upper, np.zeros((0, 1 + most.size)))
        self.choices: list[_Branch] = []
        self.branches = self.cuts = 0
        self.likely = self.response.taken

    def run(self) -> Choices:
        waiting, boxes = list(zip(*self._boxes(), strict=True))[::-1], list[tuple[Floats, Floats]]()
        while waiting:
            low, high = waiting.pop()
            try:
                self._search(len(boxes), corners_of(low[None], high[None])[0] * (self.most > 0))
                boxes.append((low, high))
            except _Crowded as crowded:
                axis, share = crowded.args
                cut = np.where(np.arange(low.size) == axis, low + share * (high - low), np.nan)
                waiting += [(np.fmax(low, cut), high), (low, np.fmin(high, cut))]
                self.cuts += 1
        low, high = np.array(boxes).transpose(1, 0, 2)
        kept = [choice for choice in self.choices if choice.possible]
        possible = np.array([[box in choice.possible for box in range(len(low))] for choice in kept])
        order = np.argsort(-possible.sum(axis=1), kind="stable")
        return Choices(np.array([choice.lower for choice in kept])[order], low, high, possible[order], True)

    def _boxes(self) -> tuple[Floats, Floats]:
        """An even grid, finest where the relaxed cost bends most, from the dispatch in hand outwards."""
        self.response.choose(self.root.lower, self.root.upper)
        size = self.most.size
        ends = (0.5 + np.stack([-np.eye(size), np.eye(size)], axis=1) / 2) * self.most
        # A young tableau grows at half the cost if it gets there by short steps.
        stops = np.vstack([self.response.origin, ends.reshape(-1, size)])
        walk = np.linspace(stops[:-1], stops[1:], STEPS + 1, axis=1)[:, 1:].reshape(-1, size)
        slope = tangents(self.response, walk)[STEPS - 1 :: STEPS, 1:].reshape(size, 2, size)
        bend, parts = np.diagonal(slope[:, 1] - slope[:, 0]) * self.most, np.ones(size, dtype=int)
        for halving in range(MOST_HALVINGS):
            if (bend / parts**2).max() / 8 > (0 if halving < HALVINGS else SAG):
                parts[(bend / parts**2).argmax()] *= 2
        low = np.array(list(product(*map(range, parts)))) / parts
        low = low[np.argsort(np.abs((low + 0.5 / parts) * self.most - self.response.origin).sum(axis=1))]
        return low, low + 1 / parts

    def _search(self, box: int, shares: Floats) -> None:
        """Depth first, towards the choice that was cheapest in the box before."""
        corners = shares * self.most
        points, centre = np.column_stack([np.ones(len(corners)), corners]), corners.mean(axis=0)
        ceilings, found = np.zeros((0, len(corners))), list[_Branch]()

        def is_dearer(floors: Floats) -> bool:
            return bool(((floors @ points.T)[:, None] > ceilings + DEARER).all(axis=2).any())

        waiting, cheapest = [self.root], np.inf
        while waiting:
            branch = waiting.pop()
            if not branch.is_feasible or is_dearer(branch.floors):
                continue
            is_rival = found and not self._holds(branch, self.likely)
            if is_rival and self._is_shown_dearer(branch, corners, ceilings, found[0]):
                continue
            if branch.children is None and (not self._probe(branch, centre) or is_dearer(branch.floors[-1:])):
                continue
            if branch.is_choice:
                # A choice that is dearer at the centre rules little out, and its corners are slow to solve.
                ceiling = np.full(len(corners), np.inf)
                if not found or branch.floors[-1] @ points.mean(axis=0) < cheapest - DEARER:
                    own = self.samples.at(
                        self.samples.numbered(branch.lower[None]).repeat(len(shares)), shares
                    )
                    cheapest, ceiling = branch.floors[-1] @ points.mean(axis=0), self.samples.solved.cost[own]
                ceilings = np.vstack([ceilings, ceiling])
                found.append(branch)
                if len(found) == CROWD and self.cuts < MOST_CUTS:
                    self._cut_at_a_kink(found[int(ceilings.mean(axis=1).argmin())], shares)
                if len(found) > MOST_CHOICES:
                    raise _TooManyChoices
            else:
                children = self._children(branch)
                waiting += sorted(children, key=lambda child: self._holds(child, self.likely))
        if not found:
            raise MappingError(self.response.scenario, tableau.INFEASIBLE)
        self.likely = found[int(ceilings.mean(axis=1).argmin())].lower
        for choice in found:
            if not is_dearer(choice.floors):
                self.choices += [] if choice.possible else [choice]
                choice.possible.add(box)
        if len(self.choices) > MOST_CHOICES:
            raise _TooManyChoices

    def _cut_at_a_kink(self, choice: _Branch, shares: Floats) -> None:
        """Where the cost bends sharply, as at a penalty price, no plane shows any branch to be dearer."""
        own = self.samples.at(self.samples.numbered(choice.lower[None]).repeat(len(shares)), shares)
        _, point, cost, slope = (each[..., own] for each in self.samples.solved)
        axis, first = np.nonzero(point < point[:, [-1]])
        last = first | 1 << axis
        run, rise = point[axis, last] - point[axis, first], cost[last] - cost[first]
        near, far = (slope[axis, last] * run - rise).clip(0), (rise - slope[axis, first] * run).clip(0)
        sag = near * far / (near + far + DEARER)
        if sag.max(initial=0) > KINK:
            edge = sag.argmax()
            raise _Crowded(axis[edge], np.clip(near[edge] / (near + far)[edge], NEAR_EDGE, 1 - NEAR_EDGE))

    def _is_shown_dearer(self, branch: _Branch, corners: Floats, ceilings: Floats, known: _Branch) -> bool:
        """Probe where the branch looks cheapest, until a mix of its floors lies above the best ceiling.

        A probe may stop once the branch is far dearer, which is much quicker than solving it.
        """
        points, ceiling = (
            np.column_stack([np.ones(len(corners)), corners]),
            ceilings[ceilings.mean(axis=1).argmin()],
        )
        sag = max(ceiling.mean() - (known.floors @ points.T).mean(axis=1).max(), 1.0)
        place = np.full(len(corners), 1 / len(corners))
        for _ in range(MOST_PROBES):
            if not self._probe(branch, place @ corners, place @ ceiling + FAR_DEARER * sag):
                return True
            margins = branch.floors @ points.T - ceiling
            if margins[-1].min() > DEARER:
                return True
            if margins[-1] @ place <= DEARER:
                return False
            mix, place = _best_mix(margins)
            if (mix @ margins).min() > DEARER:
                return True
        return False

    @staticmethod
    def _holds(branch: _Branch, values: Floats) -> bool:
        return bool(((branch.lower <= values) & (values <= branch.upper)).all())

    def _probe(self, branch: _Branch, point: Floats, cutoff: float = np.inf) -> bool:
        """Add the tangent at a point to the branch's floors, unless the market cannot clear there."""
        self.response.choose(branch.lower, branch.upper)
        try:
            tangent = tangents(self.response, point[None], cutoff)[0]
        except MappingError:
            if self.response.clears_anywhere(0 * self.most, self.most):
                raise
            branch.is_feasible = False
            return False
        tangent[0] -= tangent[1:] @ point
        branch.floors = np.vstack([branch.floors, tangent])
        return True

    def _children(self, branch: _Branch) -> list[_Branch]:
        """Split the branch that was solved last, or recall how it was split."""
        if branch.children is None:
            self.branches += 2
            if self.branches > MOST_BRANCHES:
                raise _TooManyChoices
            values = self.response.integer_values().clip(branch.lower, branch.upper)
            tightened = (self.implications.tightened(*part) for part in self._parts(branch, values))
            branch.children = [_Branch(*part, branch.floors) for part in tightened if part is not None]
        return branch.children

    def _parts(self, branch: _Branch, values: Floats) -> list[tuple[Floats, Floats]]:
        """Unlike the market, go on where the values are whole: the others may be nearly as cheap."""
        lower, upper = branch.lower, branch.upper
        for members in self.groups:
            if (free := members[upper[members] > lower[members]]).size > 1:
                # Cut beside the member in use, so that each side of it is dropped in one piece.
                used = int(values[free].argmax())
                first = np.isin(np.arange(upper.size), free[: max(used, 1)])
                second = np.isin(np.arange(upper.size), free[max(used, 1) :])
                return [(lower, np.where(part, 0.0, upper)) for part in (first, second)]
        column = int(np.where(upper > lower, np.abs(values - values.round()), -1).argmax())
        cut, own = min(np.floor(values[column] + WHOLE), upper[column] - 1), np.arange(upper.size) == column
        return [(lower, np.where(own, cut, upper)), (np.where(own, cut + 1, lower), upper)]


def _best_mix(margins: Floats) -> tuple[Floats, Floats]:
    """The mix of rows whose least entry is greatest, and the mix of columns that holds it down."""
    rows, columns = margins.shape
    found = scipy.optimize.linprog(
        np.append(np.zeros(rows), -1),
        np.column_stack([-margins.T, np.ones(columns)]),
        np.zeros(columns),
        [np.append(np.ones(rows), 0)],
        [1],
        [(0, None)] * rows + [(None, None)],
    )
    mixes = (found.x[:-1], -found.ineqlin.marginals) if found.success else (np.ones(rows), np.ones(columns))
    return mixes[0].clip(0) / mixes[0].clip(0).sum(), mixes[1].clip(0) / mixes[1].clip(0).sum()


class _Implications:
    """What the rows that hold an integer decision imply for the others. It saves solves that would fail."""

    def __init__(self, program: Program) -> None:
        rows = np.unique(program.matrix[:, program.integers].indices)
        terms = sparse.coo_array(program.matrix[rows])
        # Each row twice, as an upper limit on its terms and on their negatives.
        limit = np.concatenate([program.row_upper[rows], -program.row_lower[rows]])
        row, factor = np.append(terms.row, rows.size + terms.row), np.append(terms.data, -terms.data)
        columns, column = np.unique(
            np.concatenate([program.integers, terms.col, terms.col]), return_inverse=True
        )
        self.integers, column = np.split(column, [program.integers.size])
        used = np.isfinite(limit[row]) & (factor != 0)
        self.row, self.column, self.factor, self.limit = row[used], column[used], factor[used], limit
        is_own = np.isin(columns, program.decisions)
        self.lower = np.where(is_own, -np.inf, program.lower[columns])
        self.upper = np.where(is_own, np.inf, program.upper[columns])

    def tightened(self, whole_lower: Floats, whole_upper: Floats) -> tuple[Floats, Floats] | None:
        """Narrower bounds that lose no whole solution, or None if there is none."""
        lower, upper, rising = self.lower.copy(), self.upper.copy(), self.factor > 0
        lower[self.integers], upper[self.integers] = whole_lower, whole_upper
        for _ in range(TIGHTENINGS):
            before = np.append(lower, upper)
            least = np.where(rising, lower[self.column], upper[self.column])
            spare = (self.limit - np.bincount(self.row, self.factor * least, self.limit.size))[self.row]
            if (spare < -1e-5).any():
                return None
            known = np.isfinite(spare)
            reach = np.where(known, least, 0) + (spare + 1e-5) / self.factor
            np.minimum.at(upper, self.column[known & rising], reach[known & rising])
            np.maximum.at(lower, self.column[known & ~rising], reach[known & ~rising])
            lower[self.integers], upper[self.integers] = (
                np.ceil(lower[self.integers]),
                np.floor(upper[self.integers]),
            )
            if (lower > upper).any():
                return None
            if np.allclose(before, np.append(lower, upper), atol=1e-3):
                break
        return lower[self.integers] + 0.0, upper[self.integers] + 0.0
