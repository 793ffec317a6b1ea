"""How far each variable, slack and dual of the market can go: the big-Ms, each from the data."""

from dataclasses import dataclass
from time import time

import numpy as np
import xarray as xr
from scipy import sparse

from linopy_dr.lp.intervals import Intervals, implied_bounds
from linopy_dr.market.model import Market
from linopy_dr.market.program import Program
from linopy_dr.optimality.exploration import Deadline, Exploration, explore
from linopy_dr.optimality.tuning import GUESS_FACTOR
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.workers import Workers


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


def find_limits(market: Market, upper: Floats, workers: Workers, seconds: float) -> Limits:
    """Explore each scenario up to the quantities `upper`, over (scenario, site, product), for `seconds`."""
    programs, deadline = market.programs, Deadline(time() + seconds)
    tasks = [(program, upper[s], deadline) for s, program in enumerate(programs)]
    try:
        explorations = list(workers.run(explore, tasks, "Finding each big-M"))
    finally:
        deadline.at = 0
    guessed_columns, guessed_rows = zip(
        *(
            _complete(found, program, upper[s])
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
            label([getattr(getattr(found, kind), end) for found in explorations])
            for end in ("lower", "upper")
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


def _complete(found: Exploration, program: Program, upper: Floats) -> tuple[Floats, Floats]:
    """Widen an unfinished exploration by interval arithmetic, and say which columns and rows are guessed."""
    matrix = sparse.csr_array(program.matrix)
    if found.complete:
        return np.zeros(matrix.shape[1]), np.zeros(matrix.shape[0])
    column_upper = program.upper.copy()
    column_upper[program.decisions] = upper
    values = implied_bounds(
        matrix, Intervals(program.row_lower, program.row_upper), Intervals(program.lower, column_upper)
    )
    guessed_columns = _guess(values, found.values, GUESS_FACTOR * float(upper.sum()) + 1)

    # A column with no upper bound cannot earn more than it costs, and one with no lower bound not less.
    earnings = Intervals(
        np.where(np.isinf(program.lower), program.cost, -np.inf),
        np.where(np.isinf(column_upper), program.cost, np.inf),
    )
    signs = Intervals(
        np.where(np.isinf(program.row_upper), 0, -np.inf), np.where(np.isinf(program.row_lower), 0, np.inf)
    )
    transposed = sparse.csr_array(matrix.T)
    duals = implied_bounds(transposed, earnings, signs)
    guessed_rows = _guess(duals, found.duals, GUESS_FACTOR * float(np.abs(program.cost).max()) + 1)

    earned = duals.image(transposed)
    found.values, found.activities, found.duals = values, values.image(matrix), duals
    found.reduced_costs = Intervals(program.cost - earned.upper, program.cost - earned.lower)
    return guessed_columns, guessed_rows


def _guess(proven: Intervals, seen: Intervals, room: float) -> Floats:
    """Close the open ends of `proven` well beyond what was seen, and say which they were."""
    guessed = np.isinf(proven.lower) | np.isinf(proven.upper)
    proven.lower = np.where(np.isinf(proven.lower), seen.lower - room, proven.lower)
    proven.upper = np.where(np.isinf(proven.upper), seen.upper + room, proven.upper)
    return guessed.astype(float)
