"""Bring a dataset that a user may have sliced, reordered or retyped back to the canonical form."""

from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from linopy_dr.case.cells import as_label, label_fault
from linopy_dr.case.declarations import SETTINGS, TABLES, VARIABLES
from linopy_dr.case.draft import Draft, first, packed
from linopy_dr.case.headers import nearest, plain_name, spellings
from linopy_dr.case.limits import check_size
from linopy_dr.case.netcdf import check_format_version
from linopy_dr.case.periods import PROBABILITY_TOLERANCE, UNNAMED, groups, of_period, summing_to_one
from linopy_dr.case.rules import check_rules, labelled, unknown_label
from linopy_dr.case.schema import Arrays, Column, Coords, Table
from linopy_dr.errors import InputError, suggest, warn
from linopy_dr.runtime.datasets import variable_of


def normalise(source: xr.Dataset, place: str) -> xr.Dataset:
    """A checked copy in the canonical form. Variables that the user added for their own models are kept."""
    check_format_version(source.attrs, place)
    if missing := [name for name in ("node_island", "unit_node", "offer_price") if name not in source]:
        raise InputError(
            f"{place} is not a case: it has no variable {missing[0]!r}. "
            "Give a case, such as `drmodel import` writes, and not a result."
        )
    source = _with_periods(source, place)
    tables = [t for t in TABLES.values() if not t.extra or any(c.variable in source for c in t.columns)]
    source, coords = _coordinates(source, tables, place)
    sizes = {dim: len(labels) for dim, labels in coords.items()}
    count = sum(len(_columns(table, source)) * prod(sizes[dim] for dim in table.dims) for table in tables)
    check_size(sizes, count, place)

    arrays: Arrays = {}
    for table in tables:
        arrays |= packed(table, _table_arrays(source, table, coords, place), coords)
    for name, setting in SETTINGS.items():
        if name in source or not setting.extra:
            arrays[name] = _values(source, setting, (), coords, place)
    periods = {UNNAMED: np.arange(sizes["scenario"])}
    if "period" in coords:
        periods = groups(arrays["scenario_period"], coords["period"])
    arrays["probability"] = _probabilities(arrays["probability"], periods, place)
    draft = Draft(arrays, coords, lambda _, at: _place(place, coords, at))
    check_rules(draft)
    return _with_own_variables(draft.dataset(source.attrs), source, place)


def _place(place: str, coords: Coords, at: dict[str, int]) -> str:
    return ", ".join([place, *labelled(coords, at)])


def _with_periods(source: xr.Dataset, place: str) -> xr.Dataset:
    """The periods that have scenarios, with anything that was given by period spread over those."""
    if "scenario_period" not in source.variables:
        if "period" in source.variables and source["period"].dims == ("scenario",):
            warn(f"{place}: the variable 'period' makes no periods. Name it 'scenario_period' if it should.")
        is_used = any("period" in variable.dims for variable in source.data_vars.values())
        return source.drop_dims("period") if "period" in source.dims and not is_used else source
    given = _without_stray_dims(source.variables["scenario_period"], "scenario_period", ("scenario",), place)
    labels = _as_labels(np.broadcast_to(given.values, source.sizes.get("scenario", 1)))
    source = source.drop_vars("scenario_period")
    if (labels == "").all():
        return _with_periods(source, place)
    if (labels == "").any():
        scenario = _labels(source, "scenario", place)[(labels == "").argmax()]
        raise InputError(
            f"{place}, scenario {scenario!r}: scenario_period is blank. Give every scenario one."
        )
    is_ordered = "period" in source.variables or "period" in source.dims
    order = _labels(source, "period", place) if is_ordered else labels.unique()
    if not (is_known := labels.isin(order)).all():
        label = labels[is_known.argmin()]
        raise InputError(
            f"{place}: scenario_period {label!r} is not in the coordinate 'period'.{suggest(label, order)} "
            "Correct it, or drop that coordinate. To keep some of the periods, use select_periods."
        )
    dims = ("scenario",) if "scenario" in source.dims else ()
    shape = (-1,) if dims else ()
    if "period" in source.dims:
        source = source.isel(period=xr.Variable(dims, order.get_indexer(labels).reshape(shape)))
    source = source.drop_vars("period", errors="ignore").assign_coords(period=order[order.isin(labels)])
    return source.assign(scenario_period=variable_of(dims, labels.to_numpy().reshape(shape)))


def _as_labels(values: np.ndarray) -> pd.Index:
    return pd.Index([as_label(cell) for cell in pd.Index(values)], dtype=object)


def _columns(table: Table, source: xr.Dataset) -> list[Column]:
    return [column for column in table.columns if not column.extra or column.variable in source]


def _coordinates(source: xr.Dataset, tables: list[Table], place: str) -> tuple[xr.Dataset, Coords]:
    coords: Coords = {}
    for table in tables:
        dims = {key.dim: key.choices for key in table.keys}
        dims |= {column.defines: column.choices for column in _columns(table, source) if column.defines}
        for dim, choices in dims.items():
            if dim not in coords:
                coords[dim] = _labels(source, dim, place)
            if choices and tuple(coords[dim]) != choices:
                source = _with_every_choice(source, dim, coords[dim], choices, place)
                coords[dim] = pd.Index(choices, dtype=object)
    for table in tables:
        if table.stack:
            if source.sizes.get(table.stack) == 0:
                source = source.drop_vars(table.stack, errors="ignore").pad({table.stack: (0, 1)})
            elif table.stack in source.indexes and not source.indexes[table.stack].is_monotonic_increasing:
                source = source.sortby(table.stack)
            coords[table.stack] = pd.Index(np.arange(1, source.sizes.get(table.stack, 1) + 1))
        for key in table.keys:
            if key.among:
                _check_among(coords[key.dim], key.dim, key.among, coords, place)
    for dim in ("scenario", "node", "island"):
        if coords[dim].empty:
            raise InputError(f"{place} has no {dim}. Keep at least one.")
    return source, coords


def _labels(source: xr.Dataset, dim: str, place: str) -> pd.Index:
    if dim not in source.variables:
        if source.sizes.get(dim):
            raise InputError(f"{place}: the dimension {dim!r} has no labels. Add them with assign_coords.")
        along = (name for name, (column, dims) in VARIABLES.items() if dim in dims and column.required)
        if dim not in ("scenario", *source.dims) and any(name in source for name in along):
            raise InputError(f"{place} has lost the label of its {dim}. Select with drop=False.")
        return pd.Index(["1"] if dim == "scenario" and dim not in source.dims else [], dtype=object)
    if source.variables[dim].dims not in ((), (dim,)) or isinstance(source.indexes.get(dim), pd.MultiIndex):
        raise InputError(f"{place}: {dim!r} must be a dimension with plain labels. Undo the stack or swap.")
    labels = _as_labels(source.variables[dim].values.ravel())
    for label in labels:
        if fault := label_fault(label) if label else "has a blank label. Name it.":
            raise InputError(f"{place}: {dim} {fault}")
    if labels.has_duplicates:
        label = labels[labels.duplicated()][0]
        raise InputError(f"{place}: {dim} {label!r} is a duplicate. Give each {dim} its own label.")
    return labels


def _with_every_choice(
    source: xr.Dataset, dim: str, labels: pd.Index, choices: tuple[str, ...], place: str
) -> xr.Dataset:
    """Put a fixed coordinate in order, with no rows for the labels that were sliced away."""
    if len(unknown := labels.difference(choices)):
        label = unknown[0]
        raise InputError(f"{place}: unknown {dim} {label!r}.{suggest(label, choices)} Use one of {choices}.")
    along = [column for name, (column, dims) in VARIABLES.items() if dim in dims and name in source]
    if not along:
        return source.drop_vars(dim, errors="ignore")
    if dim not in source.dims:
        source = source.drop_vars(dim)
        source = source.assign({c.variable: source[c.variable].expand_dims(dim) for c in along})
    fill = {column.variable: column.when_absent for column in along}
    return source.assign_coords({dim: labels}).reindex({dim: list(choices)}, fill_value=fill)


def _check_among(labels: Any, name: str, dims: tuple[str, ...], coords: Coords, place: str) -> None:
    if unknown := unknown_label(name, labels, dims, coords, "coordinate"):
        raise InputError(f"{place}: {unknown[1]}")


def _table_arrays(source: xr.Dataset, table: Table, coords: Coords, place: str) -> Arrays:
    columns = _columns(table, source)
    arrays = {column.variable: _values(source, column, table.dims, coords, place) for column in columns}
    required = [column for column in columns if column.required]
    marker = table.marks_rows
    absent = np.zeros((), bool)
    if marker and not table.complete:
        absent = marker.is_blank(arrays[marker.variable])
        if table.stack and marker.type == "number":
            # Zeroing a whole stack also zeroes its padding, which is still no row.
            for column in required:
                absent |= (arrays[marker.variable] == 0) & column.is_blank(arrays[column.variable])
        for column in columns:
            arrays[column.variable][absent] = column.when_absent
    for column in required:
        if at := first(column.is_blank(arrays[column.variable]) & ~absent):
            at_place = _place(place, coords, dict(zip(table.dims, at, strict=True)))
            raise InputError(f"{at_place}: {column.variable} is missing (NaN or blank). Give it a value.")
    return arrays


def _values(
    source: xr.Dataset, column: Column, dims: tuple[str, ...], coords: Coords, place: str
) -> np.ndarray:
    """A variable as a new array over all of its dimensions, of the declared type and within range."""
    name, shape = column.variable, [len(coords[dim]) for dim in dims]
    if name not in source.variables:
        if column.required and column.absent is None and all(shape):
            raise InputError(f"{place}: the variable {name!r} ({column.long_name}) is missing. Add it.")
        return np.full(shape, column.when_absent if column.required else column.when_blank, column.dtype)
    variable = _without_stray_dims(source.variables[name], name, dims, place)
    own = [dim for dim in dims if dim in variable.dims]
    values = np.asarray(variable.values).transpose([variable.dims.index(dim) for dim in own])
    if column.type == "label":
        values = _text(values, column, coords, place)
    elif column.type == "number" or values.dtype != bool:
        values = _numbers(values, column, place)
        flag = column.type == "flag"
        wrong = ~np.isin(values, (0, 1)) & ~np.isnan(values) if flag else column.is_out_of_range(values)
        if (at := first(wrong)) is not None:
            fault = f"is {values[at]:g}. Give True or False." if flag else column.range_fault(values[at])
            raise InputError(f"{_place(place, coords, dict(zip(own, at, strict=True)))}: {name} {fault}")
        if column.default is not None or flag:
            values = np.where(np.isnan(values), column.when_blank, values)
    values = values.reshape([len(coords[dim]) if dim in own else 1 for dim in dims])
    return np.array(np.broadcast_to(values, shape), column.dtype, order="C")


def _without_stray_dims(variable: xr.Variable, name: str, dims: tuple[str, ...], place: str) -> xr.Variable:
    """Undo the broadcasting that `where` and `concat` do to every variable."""
    for dim in [dim for dim in variable.dims if dim not in dims]:
        if not variable.sizes[dim] or not variable.broadcast_equals(variable.isel({dim: 0})):
            allowed = f"may vary only by {', '.join(dims)}" if dims else "must be a single number"
            raise InputError(f"{place}: {name} {allowed}, but it varies by {dim}. Select one {dim}.")
        variable = variable.isel({dim: 0})
    return variable


def _text(values: np.ndarray, column: Column, coords: Coords, place: str) -> np.ndarray:
    codes, cells = pd.factorize(values.ravel())
    labels = [as_label(cell) for cell in cells]
    if dims := column.among or ((column.defines,) if column.defines else ()):
        _check_among(labels, column.variable, dims, coords, place)
    for label in labels:
        if label and column.choices and label not in column.choices:
            raise InputError(f"{place}: {column.variable} {label!r} is unknown. Use one of {column.choices}.")
    filled = np.array([label or column.when_blank for label in [*labels, ""]], object)
    return filled[codes].reshape(values.shape)


def _numbers(values: np.ndarray, column: Column, place: str) -> np.ndarray:
    if values.dtype == np.float32:
        # Through the shortest decimal, so that a tick of 0.01 does not become 0.009999999776.
        distinct, codes = np.unique(values, return_inverse=True)
        values = distinct.astype(str).astype(float)[codes.ravel()].reshape(values.shape)
    try:
        if values.dtype.kind in "cmM":
            raise TypeError(f"its type is {values.dtype}")
        values = values.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{place}: {column.variable} must hold numbers ({error}).") from error
    return np.where(values == np.inf, np.nan, values) if column.limit else values


def _probabilities(probability: np.ndarray, periods: dict[str, np.ndarray], place: str) -> np.ndarray:
    """A slice of the scenarios keeps their relative probabilities."""
    sliced = []
    for period, positions in periods.items():
        given = probability[positions]
        total = given.sum()
        fault = f"{place}: the probabilities{of_period(period)} sum to"
        if np.isnan(given).all() or (total > 0 and (given == given[0]).all()):
            continue
        if not 0 < total <= 1 + PROBABILITY_TOLERANCE:
            raise InputError(f"{fault} {total:.9g}, not 1. Rescale `probability`.")
        if total < 1 - PROBABILITY_TOLERANCE:
            sliced.append(f"{fault} {total:.6g}, as in a slice, and are rescaled to sum to 1.")
    if sliced:
        warn(f"{sliced[0]} So are those of other periods." if len(sliced) > 1 else sliced[0])
    return summing_to_one(probability, periods)


def _meant(name: object) -> str:
    """The variables that a name may stand for: as a column's name, such as `value`, or misspelt."""
    headers = ((table, spellings(table).get(plain_name(name))) for table in TABLES.values())
    meant = [c.variable for table, header in headers for c in table.columns if c.name == header]
    if not meant and (near := nearest(name, VARIABLES, cutoff=0.85)):
        meant = [near]
    return " or ".join(map(repr, meant[:3]))


def _with_own_variables(case: xr.Dataset, source: xr.Dataset, place: str) -> xr.Dataset:
    for name, value in source.attrs.items():
        if name in SETTINGS:
            raise InputError(
                f"{place}: {name} is a variable, not an attribute. Set it with case[{name!r}] = ..."
            )
        if not isinstance(value, str) and (meant := _meant(name)):
            warn(f"{place}: the attribute {name!r} changes nothing. Did you mean the variable {meant}?")
    own = {}
    for name, variable in source.variables.items():
        if name not in case.variables and name not in VARIABLES:
            if name not in source.dims and (meant := _meant(name)):
                warn(
                    f"{place}: the variable {name!r} is not part of the case format. Did you mean {meant}? "
                    "It changes nothing, unless an edited model reads it."
                )
            own[name] = variable.compute().copy()
    if not own:
        return case
    return case.assign(own).set_coords([name for name in own if name in source.coords])
