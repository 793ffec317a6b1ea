"""Replace a convex quadratic cost with tranches, so that the market stays a linear program.

The cost is a sum of squares, weight * y**2, each y a linear form. The tranches are its tangents where the
marginal cost 2 * weight * y is an integer number of steps, so it is never out by over half a step.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr
from linopy import LinearExpression, Model
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from linopy_dr.algebra import add_cost, linear, total, unused_name
from linopy_dr.errors import InputError
from linopy_dr.market.decisions import DECISIONS
from linopy_dr.market.ranges import Ranges, find_ranges, too_wide
from linopy_dr.market.tuning import FINEST_STEP, LARGEST_RANGE, MAX_TRANCHES, STEP_SHARE
from linopy_dr.runtime.arrays import Floats, Ints

STEPS = np.outer(10.0 ** np.arange(-9, 30), [1, 2, 5]).ravel()  # $/MWh; round, so that prices are too
FLAT = 1e-9  # A curvature this small beside the largest is rounding.


@dataclass(frozen=True)
class Square:
    """weight * (factors @ x[labels])**2, where the sum lies between `lower` and `upper`.

    The factors count it in MW or the equivalent, whatever the unit of the variables.
    """

    weight: float
    labels: Ints
    factors: Floats
    lower: float
    upper: float


def replace_squares(m: Model, scenarios: xr.DataArray, source: str) -> float | None:
    """The most by which any marginal cost is now out, in $/MWh; None if the objective has no squares."""
    if not m.is_quadratic:
        return None
    matrices, sign = m.matrices, 1 if m.objective.sense == "min" else -1
    curvature, ranges = sign * sparse.csr_array(matrices.Q), find_ranges(m)
    curvature.eliminate_zeros()
    labels, coeffs = m.objective.linear_terms()
    straight: LinearExpression = linear(m, xr.DataArray(0), labels, coeffs)
    m.add_objective(straight, sense=m.objective.sense, overwrite=True)

    scenario_of = np.zeros(m.shape[1] + 1, dtype=int)
    for _, variable in m.variables.items():
        scenario_of[variable.labels.transpose(..., "scenario").values] = np.arange(scenarios.size)
    squares: list[list[Square]] = [[] for _ in range(scenarios.size)]
    for columns in _linked(curvature):
        labels = matrices.vlabels[columns]
        if np.ptp(scenario_of[labels]):
            raise InputError(
                f"{source}: the quadratic cost of {_named(m, labels)} links scenarios. "
                "Each must clear on its own, so square first and sum over scenarios last."
            )
        block = curvature[columns][:, columns].toarray()
        squares[scenario_of[labels[0]]] += _squares(block, labels, ranges, source)
    prices = np.abs(matrices.c * ranges.unit[matrices.vlabels])
    finest = min(FINEST_STEP, STEP_SHARE * np.median(prices[prices > 0])) if prices.any() else FINEST_STEP
    return _add_tranches(m, squares, scenarios, ranges.unit, finest) if any(squares) else None


def _linked(curvature: sparse.csr_array) -> list[Ints]:
    """The groups of columns that products tie together."""
    used = np.flatnonzero(np.diff(curvature.indptr))
    if not used.size:
        return []
    group = connected_components(curvature[used][:, used], directed=False)[1]
    return np.split(used[np.argsort(group, kind="stable")], np.cumsum(np.bincount(group))[:-1])


def _squares(block: Floats, labels: Ints, ranges: Ranges, source: str) -> Iterator[Square]:
    """x @ block @ x / 2 as squares along its eigenvectors."""
    m = ranges.m
    if any(np.isin(labels, m.variables[name].labels.values).any() for name in DECISIONS):
        raise InputError(
            f"{source}: the market's cost is quadratic in {_named(m, labels)}. It takes the consumer's "
            "decisions as given: write the plant's own costs in consumer.py."
        )
    unit = ranges.unit[labels]
    finite = np.isfinite(block).all()
    values, vectors = np.linalg.eigh(np.nan_to_num(block) * np.outer(unit, unit))
    if not finite or values[0] < -FLAT * np.abs(values).max():
        raise InputError(
            f"{source}: the quadratic cost of {_named(m, labels)} is not {'convex' if finite else 'finite'}. "
            "Write it as a curve with m.add_piecewise_formulation, which may bend either way."
        )
    for value, vector in zip(values, vectors.T, strict=True):
        if value > FLAT * values[-1]:
            scale = vector[np.abs(vector).argmax()]
            factors = np.round(vector / scale, 12) / unit
            lower, upper = ranges.of_sum(labels, factors)
            if too_wide(np.array([lower, upper]), np.ones(2)).any():
                name = ranges.widest(labels)
                raise InputError(
                    f"{source}: a quadratic cost is cut into tranches, which needs bounds on {name!r}, and "
                    f"the constraints imply none within {LARGEST_RANGE:,.0f}. "
                    "Give it a lower and an upper bound."
                )
            yield Square(value * scale**2 / 2, labels, factors, float(lower), float(upper))


def _add_tranches(
    m: Model, squares: list[list[Square]], scenarios: xr.DataArray, unit: Floats, finest: float
) -> float:
    shape = (scenarios.size, max(map(len, squares)))
    labels = np.full((*shape, max(square.labels.size for own in squares for square in own)), -1)
    factors, (weight, lower, upper) = np.zeros(labels.shape), np.zeros((3, *shape))
    for s, own in enumerate(squares):
        for n, square in enumerate(own):
            labels[s, n, : square.labels.size] = square.labels
            factors[s, n, : square.labels.size] = square.factors
            weight[s, n], lower[s, n], upper[s, n] = square.weight, square.lower, square.upper
    exists = weight > 0
    rise = (2 * weight * (upper - lower)).sum(axis=1, keepdims=True)
    step = STEPS[np.searchsorted(STEPS, np.maximum(rise / MAX_TRANCHES, finest))]
    width = step / np.where(exists, 2 * weight, 1)
    first, last = np.round(lower / width), np.round(upper / width)
    start = first * width  # Where the first tangent touches.

    # The end tranches reach past the range, so that their bounds never set a price.
    tangent = first[..., None] + np.arange((last - first).max() + 1)
    is_first, is_last = tangent == first[..., None], tangent == last[..., None]
    begins = np.where(is_first, start[..., None], (tangent - 0.5) * width[..., None])
    ends = np.where(is_last, upper[..., None] + 1, (tangent + 0.5) * width[..., None])
    lower = np.where(is_first, (lower - 1 - start)[..., None], 0)
    coords = {
        "scenario": scenarios.variable,
        "square": np.arange(1, shape[1] + 1),
        "square_tranche": np.arange(1, tangent.shape[-1] + 1),
    }
    like = xr.DataArray(exists[..., None] & (tangent <= last[..., None]), coords, list(coords))
    name = unused_name(m, "quadratic_cost")
    cleared = m.add_variables(like.copy(data=lower), like.copy(data=ends - begins), name=name, mask=like)
    rows = like.any("square_tranche")
    summed = linear(m, rows, labels, factors, -start) - total(cleared, "square_tranche")
    m.add_constraints(summed == 0, name=unused_name(m, "quadratic_sum"), mask=rows)
    cost = total(like.copy(data=tangent * step[..., None]) * cleared, "square_tranche")
    add_cost(m, cost + rows.copy(data=weight * start**2))

    error = np.bincount(
        labels[labels >= 0], (np.abs(factors) * unit[labels] * step[..., None] / 2)[labels >= 0]
    )
    return float(error.max())


def _named(m: Model, labels: Ints) -> str:
    names = [name for name, variable in m.variables.items() if np.isin(variable.labels.values, labels).any()]
    return " and ".join(map(repr, names))
