"""Public, for model files: sums like GAMS's `sum(arc$(to(arc) = node), ...)`, with no dense array."""

from collections.abc import Mapping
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
    summed = [dim] if isinstance(dim, str) else dim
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
    spread, named = xr.broadcast(parts.constant, positions(labels, target))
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
    table = xr.Dataset(
        {"from": positions(source, entries[along]), "to": positions(labels, target), "by": weight}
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
    """Add `terms` to the left of an existing constraint, and keep only its rows within `mask`."""
    old = m.constraints[name]
    dims = [str(dim) for dim in old.labels.dims]
    added = [_Parts(each) for each in terms]
    summed = sparse.coo_array(sum((part.matrix(dims) for part in added), _Parts(old.lhs).matrix(dims)))
    coords = {dim: old.labels[dim].variable for dim in dims}
    left = _packed(summed.row, summed.col, summed.data, np.zeros(old.labels.size), coords, m)
    right, sign, active = old.rhs.fillna(0) - sum(part.constant for part in added), old.sign, old.labels >= 0
    m.remove_constraints(name)
    m.add_constraints(left, sign, right, name=name, mask=active if mask is None else active & mask)


def pick(variable: Variable, position: xr.DataArray, along: str) -> Variable:
    """The variable at the given positions along one dimension; they may differ by scenario."""
    data = variable.data[["labels", "lower", "upper"]].drop_vars(along)
    bare = position.drop_vars([name for name in position.coords if name in data.dims])
    return Variable(data.isel({along: bare}), variable.model, variable.name)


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
    """The entry of one-dimensional `values` that each label names, such as each unit's island."""
    place = positions(labels, values[values.dims[0]])
    return place.copy(data=np.append(values.values, np.array([missing], values.dtype))[place.values])


class _Parts:
    """Linear terms as plain arrays, masked entries as zero. Each of linopy's own operations takes 10 ms."""

    def __init__(self, terms: Linear) -> None:
        self.columns = terms.model.shape[1]
        if isinstance(terms, Variable):
            labels = terms.labels
            self.variables = labels.values[..., None]
            self.coeffs = (self.variables >= 0).astype(float)
            self.constant = xr.DataArray(np.zeros(labels.shape), labels.coords, labels.dims)
        else:
            self.constant = terms.const.copy(data=np.nan_to_num(terms.const.values), deep=False)
            order = (*self.constant.dims, TERM)
            self.variables = terms.vars.variable.transpose(*order).values
            coeffs = terms.coeffs.variable.transpose(*order).values
            self.coeffs = np.where((self.variables >= 0) & (coeffs == coeffs), coeffs, 0.0)
        self.dims = [str(dim) for dim in self.constant.dims]
        self.coords = {str(name): labels for name, labels in self.constant.coords.variables.items()}

    def arranged(
        self, dims: list[str], sizes: Mapping[Any, int] | None = None
    ) -> tuple[NDArray, NDArray, NDArray]:
        """The variables, coefficients and constant over `dims`, which `sizes` may add to."""
        shape = {dim: (sizes or self.constant.sizes)[dim] for dim in dims}
        variables, coeffs = (
            xr.Variable([*self.dims, TERM], part).set_dims({**shape, TERM: part.shape[-1]}).values
            for part in (self.variables, self.coeffs)
        )
        return variables, coeffs, self.constant.variable.set_dims(shape).values

    def matrix(self, dims: list[str]) -> sparse.csr_array:
        """A row of coefficients for each entry, and a column for each of the model's variable labels."""
        variables, coeffs, _ = self.arranged(dims)
        used = coeffs != 0
        starts = np.concatenate([[0], np.cumsum(used.sum(axis=-1))])
        return sparse.csr_array(
            (coeffs[used], variables[used], starts), shape=(starts.size - 1, self.columns)
        )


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
