"""Public, for model files: sums like GAMS's `sum(arc$(to(arc) = node), ...)`, with no dense array.

Arguments are matched by their labels, in whatever order those come. A label with no match is an error.
"""

from collections.abc import Hashable, Mapping
from itertools import chain, count
from math import prod
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr
from linopy import LinearExpression, Model, QuadraticExpression, Variable
from numpy.typing import NDArray
from scipy import sparse

from linopy_dr.errors import warn

TERM = "_term"
Linear = Variable | LinearExpression


def total(terms: Linear, dim: str | list[str] = "tranche") -> LinearExpression:
    """Sum `terms` over `dim`, counting masked entries as zero so that they do not drop a row."""
    summed = [dim] if isinstance(dim, str) else list(dim)
    if isinstance(terms, QuadraticExpression):
        return terms.fillna(0).sum(summed)
    parts = _Parts(terms)
    kept = [name for name in parts.dims if name not in summed]
    variables, coeffs, constant = parts.arranged([*kept, *summed])
    shape = constant.shape[: len(kept)]
    wide = (*shape, prod(variables.shape[len(kept) :]))
    constant = constant.sum(axis=tuple(range(len(kept), constant.ndim)))
    coords = {name: labels for name, labels in parts.coords.items() if not set(labels.dims) & set(summed)}
    return _expression(variables.reshape(wide), coeffs.reshape(wide), constant, kept, coords, terms.model)


def add_cost(m: Model, cost: Linear | QuadraticExpression) -> None:
    """Add every entry of `cost` to what the market `m` minimises, or take it from what it maximises.

    linopy's objective holds no constant, so one becomes the variable `fixed_cost`, held at that value.
    """
    objective, sense = m.objective.expression, m.objective.sense
    sign = 1 if sense == "min" else -1
    added = [cost]
    if not isinstance(cost, Variable) and np.nan_to_num(cost.const.values).any():
        added = [cost.reset_const(), _fixed_cost(m, cost.const)]
    if any(isinstance(each, QuadraticExpression) for each in (objective, cost)):
        summed = sum(((sign * each).sum() for each in added), objective)
    else:
        variables, coeffs = [], []
        for factor, terms in [(1, objective), *((sign, each) for each in added)]:
            parts = _Parts(cast(Linear, terms))
            used = parts.variables >= 0
            variables.append(parts.variables[used])
            coeffs.append(factor * parts.coeffs[used])
        summed = _expression(np.concatenate(variables), np.concatenate(coeffs), np.zeros(()), [], {}, m)
    m.add_objective(summed, sense=sense, overwrite=True)


def _fixed_cost(m: Model, constant: xr.DataArray) -> Variable:
    amount = constant.reset_coords(drop=True).sum([dim for dim in constant.dims if dim != "scenario"])
    scenarios = next((v.labels["scenario"] for _, v in m.variables.items() if "scenario" in v.dims), None)
    if scenarios is not None and "scenario" not in amount.dims:
        if scenarios.size > 1:
            warn(
                "add_cost was given a constant with no `scenario` dimension, so market_cost shares it "
                "equally among the scenarios. Pass the cost without summing over them."
            )
        amount = xr.full_like(scenarios.reset_coords(drop=True), float(amount) / scenarios.size, dtype=float)
    return m.add_variables(amount, amount, name=unused_name(m, "fixed_cost"))


def unused_name(m: Model, name: str) -> str:
    """`name`, with a number after it if a variable or constraint has it already."""
    candidates = chain([name], (f"{name}_{number}" for number in count(2)))
    return next(each for each in candidates if each not in m.variables and each not in m.constraints)


def linear(
    m: Model, like: xr.DataArray, labels: NDArray, coeffs: NDArray, constant: NDArray | None = None
) -> LinearExpression:
    """An expression in `m` over the dimensions of `like`.

    Its variables' `labels` and their `coeffs` have one more axis, for the terms. `constant` has not.
    """
    dims = [str(dim) for dim in like.dims]
    coords = {dim: like[dim].variable for dim in dims if dim in like.coords}
    return _expression(
        labels, coeffs, np.zeros(like.shape) if constant is None else constant, dims, coords, m
    )


def sum_at(terms: Linear, labels: xr.DataArray, target: xr.DataArray, over: str) -> LinearExpression:
    """For each label of the coordinate `target`, sum over `over` the terms whose `labels` name it.

    Args:
        terms: Such as each unit's output.
        labels: Such as each unit's node, which may differ by scenario. One that `target` lacks is nowhere.
        target: Such as `case.node`.
        over: Such as "unit".
    """
    parts = _Parts(terms)
    spread, named = xr.broadcast(parts.constant, positions(_matched(labels, parts.constant), target))
    kept = [str(dim) for dim in spread.dims if dim != over]
    variables, coeffs, constant = parts.arranged([*kept, over], spread.sizes)
    place = named.transpose(*kept, over).values
    shape = (*place.shape[:-1], target.size)
    # The sum that each entry goes into, numbered in flat order, or -1.
    outer = np.arange(prod(shape[:-1])).reshape(*shape[:-1], 1)
    row = np.where(place >= 0, outer * target.size + place, -1)

    used = (row >= 0)[..., None] & (variables >= 0) & (coeffs != 0)
    term_row = np.broadcast_to(row[..., None], used.shape)[used]
    constant = np.bincount(row[row >= 0], constant[row >= 0], minlength=prod(shape))
    coords = {**{dim: spread[dim].variable for dim in kept}, str(target.dims[0]): target.variable}
    return _packed(term_row, variables[used], coeffs[used], constant, coords, terms.model)


def sum_named(
    terms: Linear,
    source: xr.DataArray,
    weight: xr.DataArray,
    labels: xr.DataArray,
    target: xr.DataArray,
    along: str,
) -> LinearExpression:
    """For each label of `target`, sum the rows of a table whose `labels` name it.

    Args:
        terms: Such as the flow on each arc. Its dimensions other than `along` are kept.
        source: For each row, the entry of `terms` that it stands for.
        weight: For each row, the factor on that entry.
        labels: For each row, the sum that it goes into, such as a security constraint's name.
        target: The coordinate of the sums.
        along: The dimension of `terms` whose labels `source` holds.
    """
    parts = _Parts(terms)
    kept = [dim for dim in parts.dims if dim != along]
    entries = parts.constant.transpose(*kept, along)
    shared = entries.isel({along: 0}, drop=True) if entries.sizes[along] else entries.sum(along)
    source = _matched(source, shared)
    labels = _matched(_matched(labels, shared), source)
    weight = xr.DataArray(weight)
    for other in (shared, source, labels):
        weight = _matched(weight, other)
    table = xr.Dataset(
        {"from": positions(source, entries[along]), "to": positions(labels, target), "by": weight.fillna(0)}
    )
    sizes = {dim: entries.sizes[dim] for dim in kept} | dict(table.sizes)
    start, end, factor = (table[name].variable.set_dims(sizes).values for name in ("from", "to", "by"))
    used = np.nonzero((start >= 0) & (end >= 0) & (factor != 0))
    outer = np.ravel_multi_index(used[: len(kept)], entries.shape[:-1])
    # The table as a matrix, with a row for each sum and a column for each entry of the terms.
    row, column = outer * target.size + end[used], outer * entries.shape[-1] + start[used]
    shape = (prod(entries.shape[:-1]) * target.size, entries.size)
    mapping = sparse.csr_array((factor[used].astype(float), (row, column)), shape=shape)
    summed = sparse.coo_array(mapping @ parts.matrix([*kept, along]))
    coords = {**{dim: entries[dim].variable for dim in kept}, str(target.dims[0]): target.variable}
    return _packed(summed.row, summed.col, summed.data, mapping @ entries.values.ravel(), coords, terms.model)


def amend(m: Model, name: str, *terms: Linear, mask: xr.DataArray | None = None) -> None:
    """Add `terms` to the left of the constraint `name` in `m`, and keep only its rows within `mask`.

    Terms over some of its labels go into those rows alone.
    """
    old = m.constraints[name]
    if old.is_indicator:
        raise ValueError(f"{name!r} is an indicator, which cannot be amended. Remove it, and add it again")
    rows = old.labels
    dims = [str(dim) for dim in rows.dims]
    matrix, constant = _Parts(old.lhs).matrix(dims), np.zeros(rows.size)
    for part in map(_Parts, terms):
        entry = _entries_by_row(part.constant, rows, name)
        row = np.flatnonzero(entry >= 0)
        spread = sparse.csr_array((np.ones(row.size), (row, entry[row])), (rows.size, part.constant.size))
        matrix = matrix + spread @ part.matrix(part.dims)
        constant += spread @ part.constant.values.ravel()
    summed, coords = sparse.coo_array(matrix), {dim: rows[dim].variable for dim in dims}
    left = _packed(summed.row, summed.col, summed.data, np.zeros(rows.size), coords, m)
    right, sign = old.rhs.fillna(0) - rows.copy(data=constant.reshape(rows.shape)), old.sign
    active = rows >= 0 if mask is None else (rows >= 0) & _matched(mask, rows)
    m.remove_constraints(name)
    m.add_constraints(left, sign, right, name=name, mask=active)


def _entries_by_row(entries: xr.DataArray, rows: xr.DataArray, name: str) -> NDArray[np.int64]:
    """For each row, in flat order, the flat position of the entry with its labels, or -1."""
    if extra := [dim for dim in entries.dims if dim not in rows.dims]:
        raise ValueError(
            f"the constraint {name!r} has no dimension {extra[0]!r}. Sum the terms over it first"
        )
    entry = np.full(rows.shape, -1)
    places = [_places(entries, rows, dim) if dim in entries.dims else None for dim in rows.dims]
    chosen = [np.arange(size) if own is None else own for own, size in zip(places, rows.shape, strict=True)]
    numbered = xr.Variable(entries.dims, np.arange(entries.size).reshape(entries.shape))
    entry[np.ix_(*chosen)] = numbered.set_dims(dict(zip(rows.dims, map(len, chosen), strict=True))).values
    return entry.ravel()


def pick(variable: Variable, position: xr.DataArray, along: str) -> Variable:
    """The `variable` at each `position` of the dimension `along`. Positions may differ by scenario.

    Position -1, which `positions` gives for an unknown label, is masked.
    """
    data = variable.data[["labels", "lower", "upper"]].drop_vars(along)
    position = _matched(position, data["labels"], but=along)
    bare = position.drop_vars([name for name in position.coords if name in data.dims and name != along])
    picked = data.isel({along: bare})
    if (bare.values == -1).any():
        picked["labels"] = picked["labels"].where(bare.variable != -1, -1)
    return Variable(picked, variable.model, variable.name)


def names(labels: xr.DataArray, target: xr.DataArray, over: str) -> xr.DataArray:
    """For each label of the coordinate `target`, whether any of `labels` along `over` names it."""
    place = positions(labels, target).transpose(..., over)
    found = np.zeros((*place.shape[:-1], target.size + 1), dtype=bool)
    np.put_along_axis(found, place.values, True, axis=-1)
    coords = {dim: place[dim].variable for dim in place.dims[:-1]} | {target.dims[0]: target.variable}
    return xr.DataArray(found[..., :-1], coords, list(coords))


def positions(labels: xr.DataArray, target: xr.DataArray) -> xr.DataArray:
    """Where each label stands in the coordinate `target`, or -1."""
    index = pd.Index(target.values, dtype=object)
    found = index.get_indexer(pd.Index(labels.values.ravel(), dtype=object))
    return xr.DataArray(found.reshape(labels.shape), labels.coords, labels.dims)


def look_up(values: xr.DataArray, labels: xr.DataArray, missing: object = "") -> xr.DataArray:
    """The entry of one-dimensional `values` that each label names, such as each unit's island.

    An unknown label gives `missing`; where the values are numbers, its default stands for NaN.
    """
    if values.ndim != 1:
        raise ValueError(f"look_up takes values over one dimension, and these are over {values.dims}")
    place = positions(labels, values[values.dims[0]])
    if values.dtype.kind in "biuf" and missing == "":
        missing = np.nan if (place.values < 0).any() else values.dtype.type(0)
    last = np.array([missing], object if values.dtype.kind in "OT" else None)
    return place.copy(data=np.append(values.values, last)[place.values])


def _matched(array: xr.DataArray, like: xr.DataArray, but: str = "") -> xr.DataArray:
    """`array` at the labels of `like`, along each dimension that they share."""
    places = {dim: _places(like, array, dim) for dim in array.dims if dim in like.dims and dim != but}
    moved = {dim: place for dim, place in places.items() if place is not None}
    return array.isel(moved) if moved else array


def _places(wanted: xr.DataArray, offered: xr.DataArray, dim: Hashable) -> NDArray[np.int64] | None:
    """Where each label of `wanted` stands in `offered`. None if they are the same, in the same order."""
    if dim not in wanted.indexes or dim not in offered.indexes:
        if wanted.sizes[dim] != offered.sizes[dim]:
            raise ValueError(f"{dim!r} has no labels to match by, and its lengths differ")
        return None
    labels, known = wanted.indexes[dim], offered.indexes[dim]
    if labels.equals(known):
        return None
    if not (labels.is_unique and known.is_unique):
        raise ValueError(f"the labels of {dim!r} cannot be matched, because some are repeated")
    places = pd.Index(known, dtype=object).get_indexer(pd.Index(labels, dtype=object))
    if (places < 0).any():
        raise ValueError(
            f"{dim} {labels[places < 0][:5].tolist()} is not among {known[:5].tolist()}"
            f"{'...' * (known.size > 5)}. Select the same labels of {dim!r} in each argument"
        )
    return places


def positive_part(terms: Linear, name: str, mask: xr.DataArray | None = None) -> LinearExpression:
    """max(terms, 0), such as what a cap pays. It takes a binary, whose big-Ms come from the terms' bounds.

    Args:
        terms: Each variable in them must have finite bounds.
        name: Of the new variable, and the start of its constraints' names.
        mask: Where it is wanted. Elsewhere it is zero.
    """
    m, parts = terms.model, _Parts(terms)
    lower, upper = _range_of(parts, m)
    if not (np.isfinite(lower).all() and np.isfinite(upper).all()):
        raise ValueError(f"positive_part {name!r} needs finite bounds on every variable in its terms")
    above, below = upper.clip(min=0), lower.clip(max=0)
    summed = total(terms, [])
    part = m.add_variables(0, above, name=name, mask=mask)
    is_positive = m.add_variables(coords=part.coords, binary=True, name=f"{name}_is_positive", mask=mask)
    m.add_constraints(part >= summed, name=f"{name}_least", mask=mask)
    m.add_constraints(part <= above * is_positive, name=f"{name}_off", mask=mask)
    m.add_constraints(part <= summed - below * (1 - is_positive), name=f"{name}_on", mask=mask)
    return part.to_linexpr().fillna(0)


def _range_of(parts: "_Parts", m: Model) -> tuple[xr.DataArray, xr.DataArray]:
    """The least and the greatest value of some terms, by interval arithmetic."""
    bounds = np.zeros((2, parts.columns + 1))  # Lower and upper, for each label and for -1.
    for _, variable in m.variables.items():
        data = variable.data[["labels", "lower", "upper"]].transpose(*variable.labels.dims)
        bounds[:, data["labels"].values] = data["lower"].values, data["upper"].values
    at_bounds = parts.coeffs * np.where(parts.coeffs != 0, bounds[:, parts.variables], 0)
    least, greatest = at_bounds.min(axis=0), at_bounds.max(axis=0)
    return parts.constant + least.sum(axis=-1), parts.constant + greatest.sum(axis=-1)


class _Parts:
    """Linear terms as plain arrays, masked entries as zero. Each of linopy's own operations takes 10 ms."""

    def __init__(self, terms: Linear) -> None:
        self.columns = terms.model.shape[1]
        if isinstance(terms, Variable):
            labels = terms.labels
            self.variables = labels.values[..., None]
            self._stated = np.ones(self.variables.shape)
            self.constant = xr.DataArray(np.zeros(labels.shape), labels.coords, labels.dims)
        else:
            self.constant = terms.const.copy(data=np.nan_to_num(terms.const.values), deep=False)
            order = (*self.constant.dims, TERM)
            self.variables = terms.vars.variable.transpose(*order).values
            self._stated = terms.coeffs.variable.transpose(*order).values
        self.dims = [str(dim) for dim in self.constant.dims]
        self.coords = {str(name): labels for name, labels in self.constant.coords.variables.items()}

    @property
    def coeffs(self) -> NDArray:
        return np.where((self.variables >= 0) & ~np.isnan(self._stated), self._stated, 0.0)

    def arranged(
        self, dims: list[str], sizes: Mapping[Any, int] | None = None
    ) -> tuple[NDArray, NDArray, NDArray]:
        """The variables, coefficients and constant over `dims`, which `sizes` may add to."""
        shape = {dim: (sizes or self.constant.sizes)[dim] for dim in dims}
        variables, coeffs = (self._over(shape, part) for part in (self.variables, self.coeffs))
        return variables, coeffs, self.constant.variable.set_dims(shape).values

    def _over(self, shape: dict[str, int], part: NDArray) -> NDArray:
        return xr.Variable([*self.dims, TERM], part).set_dims({**shape, TERM: part.shape[-1]}).values

    def matrix(self, dims: list[str]) -> sparse.csr_array:
        """A row of coefficients for each entry, and a column for each of the model's variable labels.

        Nine tenths of a network's balance is padding, so that is never copied.
        """
        shape = {dim: self.constant.sizes[dim] for dim in dims}
        variables, stated = (self._over(shape, part) for part in (self.variables, self._stated))
        used = variables >= 0
        starts = np.concatenate([[0], np.cumsum(np.count_nonzero(used, axis=-1))])
        coeffs = stated[used].astype(float)
        coeffs[np.isnan(coeffs)] = 0.0
        matrix = sparse.csr_array((coeffs, variables[used], starts), shape=(starts.size - 1, self.columns))
        matrix.eliminate_zeros()
        return matrix


def _expression(
    variables: NDArray,
    coeffs: NDArray,
    constant: NDArray,
    dims: list[str],
    coords: Mapping[str, xr.Variable],
    model: Model,
) -> LinearExpression:
    data = {"coeffs": ([*dims, TERM], coeffs), "vars": ([*dims, TERM], variables), "const": (dims, constant)}
    return LinearExpression(xr.Dataset(data, coords), model)


def _packed(
    rows: NDArray[np.int64],
    variables: NDArray[np.int64],
    coeffs: NDArray[np.float64],
    constant: NDArray,
    coords: dict[str, xr.Variable],
    model: Model,
) -> LinearExpression:
    """An expression over `coords` from a list of its terms, padded no more than its longest entry needs."""
    dims, shape = list(coords), [labels.size for labels in coords.values()]
    slot = _rank_within(rows)
    width = int(slot.max(initial=0)) + 1
    packed_variables = np.full((constant.size, width), -1, dtype=variables.dtype)
    packed_coeffs = np.zeros((constant.size, width))
    packed_variables[rows, slot] = variables
    packed_coeffs[rows, slot] = coeffs
    wide = (*shape, width)
    constant = constant.reshape(shape).astype(float)
    return _expression(
        packed_variables.reshape(wide), packed_coeffs.reshape(wide), constant, dims, coords, model
    )


def _rank_within(groups: NDArray[np.int64]) -> NDArray[np.int64]:
    """Number the members of each group 0, 1, 2..."""
    order = np.argsort(groups, kind="stable")
    counts = np.bincount(groups)
    rank = np.empty_like(order)
    rank[order] = np.arange(groups.size) - np.repeat(np.cumsum(counts) - counts, counts)
    return rank
