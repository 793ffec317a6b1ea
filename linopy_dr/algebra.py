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
    """Sum over `dim`, counting masked entries as zero so that they do not drop a row."""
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
    """Add to what the market minimises, or take from what it maximises.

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
        parts = [
            (1, _Parts(cast(Linear, objective))),
            *((sign, _Parts(cast(Linear, each))) for each in added),
        ]
        variables = np.concatenate([part.variables[part.variables >= 0] for _, part in parts])
        coeffs = np.concatenate([way * part.coeffs[part.variables >= 0] for way, part in parts])
        summed = _expression(variables, coeffs, np.zeros(()), [], {}, m)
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
    """An expression over the dimensions of `like`, from arrays with one more axis for its terms."""
    dims = [str(dim) for dim in like.dims]
    coords = {dim: like[dim].variable for dim in dims if dim in like.coords}
    return _expression(
        labels, coeffs, np.zeros(like.shape) if constant is None else constant, dims, coords, m
    )


def sum_at(terms: Linear, labels: xr.DataArray, target: xr.DataArray, over: str) -> LinearExpression:
    """For each label of the coordinate `target`, sum over `over` the terms whose `labels` name it.

    `labels` may differ by scenario; a label that `target` lacks, such as "", belongs nowhere.
    """
    parts = _Parts(terms)
    spread, named = xr.broadcast(parts.constant, positions(_matched(labels, parts.constant), target))
    kept = [str(dim) for dim in spread.dims if dim != over]
    variables, coeffs, constant = parts.arranged([*kept, over], spread.sizes)
    place = named.transpose(*kept, over).values
    shape = (*place.shape[:-1], target.size)
    size = int(np.prod(shape))
    outer = np.arange(int(np.prod(shape[:-1]))).reshape(*shape[:-1], 1)
    row = np.where(place >= 0, outer * target.size + place, -1)

    used = (row >= 0)[..., None] & (variables >= 0) & (coeffs != 0)
    term_row = np.broadcast_to(row[..., None], used.shape)[used]
    constant = np.bincount(row[row >= 0], constant[row >= 0], minlength=size)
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

    A row stands for its `weight` times the entry of `terms` that its `source` names along `along`: a
    constraint's factor times the flow on an arc, say. The other dimensions of `terms` are kept.
    """
    parts = _Parts(terms)
    kept = [dim for dim in parts.dims if dim != along]
    entries = parts.constant.transpose(*kept, along)
    shared = entries.isel({along: 0}, drop=True) if entries.sizes[along] else entries.sum(along)
    source = _matched(source, shared)
    labels = _matched(_matched(labels, shared), source)
    weight = _matched(_matched(_matched(xr.DataArray(weight), shared), source), labels)
    table = xr.Dataset(
        {"from": positions(source, entries[along]), "to": positions(labels, target), "by": weight.fillna(0)}
    )
    sizes = {dim: entries.sizes[dim] for dim in kept} | dict(table.sizes)
    start, end, factor = (table[name].variable.set_dims(sizes).values for name in ("from", "to", "by"))
    used = np.nonzero((start >= 0) & (end >= 0) & (factor != 0))
    outer = np.ravel_multi_index(used[: len(kept)], entries.shape[:-1])
    mapping = sparse.csr_array(
        (
            factor[used].astype(float),
            (outer * target.size + end[used], outer * entries.shape[-1] + start[used]),
        ),
        shape=(int(np.prod(entries.shape[:-1])) * target.size, entries.size),
    )
    summed = sparse.coo_array(mapping @ parts.matrix([*kept, along]))
    coords = {**{dim: entries[dim].variable for dim in kept}, str(target.dims[0]): target.variable}
    return _packed(summed.row, summed.col, summed.data, mapping @ entries.values.ravel(), coords, terms.model)


def amend(m: Model, name: str, *terms: Linear, mask: xr.DataArray | None = None) -> None:
    """Add `terms` to the left of an existing constraint, and keep only its rows within `mask`.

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
        spread = sparse.csr_array(
            (np.ones((entry >= 0).sum()), (np.flatnonzero(entry >= 0), entry[entry >= 0])),
            shape=(rows.size, part.constant.size),
        )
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
    """The variable at the given positions along one dimension; they may differ by scenario.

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
    """max(terms, 0), such as what a cap pays. It takes a binary, and needs bounds on the terms' variables."""
    m, parts = terms.model, _Parts(terms)
    ends = np.zeros((2, parts.columns + 1))
    for _, variable in m.variables.items():
        bounds = variable.data[["labels", "lower", "upper"]].transpose(*variable.labels.dims)
        ends[:, bounds["labels"].values] = bounds["lower"].values, bounds["upper"].values
    reach = np.sort(np.where(parts.coeffs != 0, ends[:, parts.variables], 0) * parts.coeffs, axis=0).sum(
        axis=-1
    )
    if not np.isfinite(reach).all():
        raise ValueError(f"positive_part {name!r} needs finite bounds on every variable in its terms")
    least, most = (parts.constant + end for end in reach)
    summed = total(terms, [])
    part = m.add_variables(0, most.clip(min=0), name=name, mask=mask)
    is_positive = m.add_variables(coords=part.coords, binary=True, name=f"{name}_is_positive", mask=mask)
    m.add_constraints(part >= summed, name=f"{name}_least", mask=mask)
    m.add_constraints(part <= most.clip(min=0) * is_positive, name=f"{name}_off", mask=mask)
    m.add_constraints(part <= summed - least.clip(max=0) * (1 - is_positive), name=f"{name}_on", mask=mask)
    return part.to_linexpr().fillna(0)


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
