"""How far each variable, slack and dual of the market can go: the big-Ms, each from the data."""

from dataclasses import dataclass
from time import time

import numpy as np
import xarray as xr
from scipy import sparse

from linopy_dr.market.model import Market
from linopy_dr.market.program import Program
from linopy_dr.optimality.exploration import Deadline, Exploration, Range, explore
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.workers import Workers

ROUNDS = 5
GUESS_FACTOR = 10.0


@dataclass(frozen=True)
class Limits:
    """Arrays named after the market's variables or constraints, each with a first dimension `end`.

    `unproven` names the variables and duals with a limit that is a guess. If there are none, every outcome
    that stacks can cause is a solution of the optimality conditions within these limits. The places
    say where each bound and row stands among an exploration's bits.
    """

    values: xr.Dataset
    reduced_costs: xr.Dataset
    activities: xr.Dataset
    duals: xr.Dataset
    column_places: xr.Dataset
    row_places: xr.Dataset
    unproven: list[str]
    explorations: list[Exploration]

    @property
    def explored(self) -> bool:
        return all(found.complete for found in self.explorations)


def find_limits(market: Market, most: Floats, workers: Workers, seconds: float) -> Limits:
    """Explore each scenario up to the quantities `most`, over (scenario, site, product)."""
    programs, deadline = market.programs, Deadline(time() + seconds)
    tasks = [(program, most[s], deadline) for s, program in enumerate(programs)]
    try:
        explorations = list(workers.run(explore, tasks, "Finding each big-M"))
    finally:
        deadline.at = 0
    guessed_columns, guessed_rows = zip(
        *(
            _complete(found, program, most[s])
            for s, (found, program) in enumerate(zip(explorations, programs, strict=True))
        ),
        strict=True,
    )
    unproven = [
        str(name) for name, guessed in market.label_columns(guessed_columns).items() if (guessed > 0).any()
    ]
    unproven += [
        f"dual_{name}" for name, guessed in market.label_rows(guessed_rows).items() if (guessed > 0).any()
    ]

    def labelled(kind: str, rows: bool) -> xr.Dataset:
        label = market.label_rows if rows else market.label_columns
        ends = [
            label([getattr(getattr(found, kind), end) for found in explorations]) for end in ("least", "most")
        ]
        return xr.concat(ends, "end")

    lower_places, upper_places = (
        market.label_columns([end * p.cost.size + np.arange(p.cost.size, dtype=float) for p in programs])
        for end in (0, 1)
    )
    row_places = [2 * p.cost.size + np.arange(p.row_lower.size, dtype=float) for p in programs]
    return Limits(
        values=labelled("values", rows=False),
        reduced_costs=labelled("reduced_costs", rows=False),
        activities=labelled("activities", rows=True),
        duals=labelled("duals", rows=True),
        column_places=xr.concat([lower_places, upper_places], "end"),
        row_places=market.label_rows(row_places).expand_dims(end=2),
        unproven=unproven,
        explorations=explorations,
    )


def _complete(found: Exploration, program: Program, most: Floats) -> tuple[Floats, Floats]:
    """Widen an unfinished exploration by interval arithmetic, and say which columns and rows are guessed."""
    matrix = sparse.csr_array(program.matrix)
    if found.complete:
        return np.zeros(matrix.shape[1]), np.zeros(matrix.shape[0])
    upper = program.upper.copy()
    upper[program.decisions] = most
    values = propagate(matrix, Range(program.row_lower, program.row_upper), Range(program.lower, upper))
    guessed_columns = _guess(values, found.values, GUESS_FACTOR * float(most.sum()) + 1)

    # A column with no upper bound cannot earn more than it costs, and one with no lower bound not less.
    earnings = Range(
        np.where(np.isinf(program.lower), program.cost, -np.inf),
        np.where(np.isinf(upper), program.cost, np.inf),
    )
    signs = Range(
        np.where(np.isinf(program.row_upper), 0, -np.inf), np.where(np.isinf(program.row_lower), 0, np.inf)
    )
    transposed = sparse.csr_array(matrix.T)
    duals = propagate(transposed, earnings, signs)
    guessed_rows = _guess(duals, found.duals, GUESS_FACTOR * float(np.abs(program.cost).max()) + 1)

    earned = _image(transposed, duals)
    found.values, found.activities, found.duals = values, _image(matrix, values), duals
    found.reduced_costs = Range(program.cost - earned.most, program.cost - earned.least)
    return guessed_columns, guessed_rows


def propagate(matrix: sparse.csr_array, rows: Range, columns: Range) -> Range:
    """Tighten the range of x, given that of `matrix @ x`."""
    entries = matrix.tocoo()
    used = entries.data != 0
    row, column, weight = entries.row[used], entries.col[used], entries.data[used]
    least, most = columns.least.astype(float), columns.most.astype(float)

    def of_the_others(terms: Floats, infinity: float) -> Floats:
        endless = np.isinf(terms)
        finite = np.where(endless, 0.0, terms)
        return np.where(
            np.bincount(row, endless)[row] > endless, infinity, np.bincount(row, finite)[row] - finite
        )

    for _ in range(ROUNDS):
        small, large = np.sort([weight * least[column], weight * most[column]], axis=0)
        floor = (rows.least[row] - of_the_others(large, np.inf)) / weight
        ceiling = (rows.most[row] - of_the_others(small, -np.inf)) / weight
        np.maximum.at(least, column, np.where(weight > 0, floor, ceiling))
        np.minimum.at(most, column, np.where(weight > 0, ceiling, floor))
    return Range(least, most)


def _guess(proven: Range, seen: Range, room: float) -> Floats:
    """Close the open ends of `proven` well beyond what was seen, and say which they were."""
    guessed = np.isinf(proven.least) | np.isinf(proven.most)
    proven.least = np.where(np.isinf(proven.least), seen.least - room, proven.least)
    proven.most = np.where(np.isinf(proven.most), seen.most + room, proven.most)
    return guessed.astype(float)


def _image(matrix: sparse.csr_array, of: Range) -> Range:
    middle, spread = matrix @ (of.least + of.most) / 2, abs(matrix) @ (of.most - of.least) / 2
    return Range(middle - spread, middle + spread)
