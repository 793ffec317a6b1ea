"""Rewrite semi-continuous variables, SOS sets and indicators as binaries and linear rows, in place.

linopy's piecewise formulations are made of SOS sets and binaries, so they need nothing of their own.
"""

from typing import Any, NoReturn

import numpy as np
import xarray as xr
from linopy import Model, Variable
from numpy.typing import NDArray

from linopy_dr.algebra import TERM, linear, unused_name
from linopy_dr.errors import InputError
from linopy_dr.market.ranges import Ranges, find_ranges, too_wide
from linopy_dr.market.tuning import LARGEST_RANGE
from linopy_dr.runtime.arrays import Floats, Ints


def needs_binaries(m: Model) -> bool:
    return bool(len(m.variables.sos) or len(m.variables.semi_continuous) or len(m.indicator_constraints))


def rewrite_as_binaries(m: Model, source: str = "models") -> None:
    """Adds the binaries `NAME_on` for a semi-continuous variable and `NAME_chosen` for an SOS set."""
    if not needs_binaries(m):
        return
    ranges = find_ranges(m)
    for name in list(m.variables.semi_continuous):
        _switch(m, m.variables[name], ranges, source)
    for name in list(m.variables.sos):
        _choose(m, m.variables[name], ranges, source)
    for name in list(m.indicator_constraints):
        _imply(m, name, ranges, source)


def _switch(m: Model, variable: Variable, ranges: Ranges, source: str) -> None:
    """Zero, or between the bounds: lower * on <= x <= upper * on."""
    labels = variable.labels
    stated = variable.lower.transpose(*labels.dims).values, variable.upper.transpose(*labels.dims).values
    lower = np.where(stated[0] > 0, stated[0], ranges.lower[labels.values])
    upper = np.where(stated[1] < 0, stated[1], ranges.upper[labels.values])
    if (too_wide(np.maximum(-lower, upper), ranges.unit[labels.values]) & (labels.values >= 0)).any():
        _refuse(source, f"the semi-continuous variable {variable.name!r}", variable.name)
    on = _add_binaries(m, f"{variable.name}_on", labels, labels.values >= 0)
    _hold_to_zero(m, f"{variable.name}_on", labels, labels.values >= 0, on[..., None], lower, upper)
    variable.attrs["semi_continuous"] = False
    variable.update(lower=variable.lower.clip(max=0), upper=variable.upper.clip(min=0))


def _choose(m: Model, variable: Variable, ranges: Ranges, source: str) -> None:
    """One member is chosen. Only it, and in an SOS2 set the next, may differ from zero."""
    attrs: dict[str, Any] = variable.attrs
    size, dim, big_m = attrs["sos_type"], attrs["sos_dim"], attrs.get("big_m_upper", np.inf)
    m.remove_sos_constraints(variable)
    labels = variable.labels.transpose(..., dim)
    present = labels.values >= 0
    count, rank = present.sum(axis=-1, keepdims=True), present.cumsum(axis=-1)
    present &= count > size
    if not present.any():
        return
    lower, upper = ranges.lower[labels.values].clip(max=0), ranges.upper[labels.values].clip(0, big_m)
    if (too_wide(np.maximum(-lower, upper), ranges.unit[labels.values]) & present).any():
        _refuse(source, f"the SOS set on {variable.name!r}", variable.name)
    name = f"{variable.name}_chosen"
    chosen = _add_binaries(m, name, labels, present & (rank + size - 1 <= count))
    switches = [chosen]
    if size == 2:  # Masked members are no part of a set, so those on either side of one are neighbours.
        latest = np.maximum.accumulate(np.where(present, np.arange(labels.shape[-1]), 0), axis=-1)
        before = np.take_along_axis(chosen, np.roll(latest, 1, axis=-1), axis=-1)
        switches.append(np.where(rank > 1, before, -1))
    _hold_to_zero(m, name, labels, present, np.stack(switches, axis=-1), lower, upper)
    sets = labels.isel({dim: 0}, drop=True)
    _add_rows(
        m, f"{name}_once", sets, np.asarray(present.any(axis=-1)), chosen, np.ones(chosen.shape), "=", 1.0
    )


def _imply(m: Model, name: str, ranges: Ranges, source: str) -> None:
    """Where the binary has its other value, the row is eased by as much as it could be broken."""
    data = m.constraints[name].data
    like = data["labels"]
    labels, coeffs = (data[part].transpose(*like.dims, TERM).values for part in ("vars", "coeffs"))
    sign, rhs, binary, value = (
        data[part].transpose(*like.dims).values for part in ("sign", "rhs", "binary_var", "binary_val")
    )
    exists = (like.values >= 0) & (binary >= 0) & np.isfinite(rhs)
    binaries = [variable.labels.values.ravel() for _, variable in m.binaries.items()]
    if not np.isin(binary[exists], np.concatenate([[-1], *binaries])).all():
        raise InputError(f"{source}: the indicator {name!r} hangs on a relaxed variable. Keep it binary.")
    m.remove_indicator_constraints(name)
    lowest, highest = ranges.of_sum(labels, coeffs)
    sides = [
        ("<=", "at_most", highest, exists & (sign != ">=")),
        (">=", "at_least", lowest, exists & (sign != "<=")),
    ]
    sides = [side for side in sides if side[-1].any()]
    for way, suffix, end, rows in sides:
        ease = np.where(rows, end, 0) - np.where(rows, rhs, 0)
        ease = ease.clip(min=0) if way == "<=" else ease.clip(max=0)
        if (wide := too_wide(ease, ranges.unit_of_sum(labels, coeffs))).any():
            _refuse(source, f"the indicator {name!r}", ranges.widest(labels[wide]))
        _add_rows(
            m,
            name if len(sides) == 1 else f"{name}_{suffix}",
            like,
            rows,
            np.concatenate([labels, binary[..., None]], axis=-1),
            np.concatenate([coeffs, np.where(value == 1, ease, -ease)[..., None]], axis=-1),
            way,
            rhs + ease * value,
        )


def _add_binaries(m: Model, name: str, like: xr.DataArray, exists: NDArray[np.bool_]) -> Ints:
    zero = xr.zeros_like(like, dtype=float)
    added = m.add_variables(zero, 1, name=unused_name(m, name), binary=True, mask=like.copy(data=exists))
    return added.labels.transpose(*like.dims).values


def _hold_to_zero(
    m: Model,
    name: str,
    labels: xr.DataArray,
    exists: NDArray[np.bool_],
    switches: Ints,
    lower: Floats,
    upper: Floats,
) -> None:
    """lower * sum(switches) <= x <= upper * sum(switches). A side at zero is a bound of x already."""
    terms = np.concatenate([labels.values[..., None], switches], axis=-1)
    for way, suffix, end in ((">=", "lower", lower), ("<=", "upper", upper)):
        if (rows := exists & (end != 0)).any():
            coeffs = np.where(np.arange(terms.shape[-1]) == 0, 1.0, -end[..., None])
            _add_rows(m, f"{name}_{suffix}", labels, rows, terms, coeffs, way, 0.0)


def _add_rows(
    m: Model,
    name: str,
    like: xr.DataArray,
    exists: NDArray[np.bool_],
    labels: Ints,
    coeffs: Floats,
    sign: str,
    rhs: Floats | float,
) -> None:
    used = np.asarray(exists)[..., None] & (labels >= 0)
    left = linear(m, like, np.where(used, labels, -1), np.where(used, coeffs, 0.0), -np.where(exists, rhs, 0))
    m.add_constraints(left, sign, 0, name=unused_name(m, name), mask=like.copy(data=exists))


def _refuse(source: str, what: str, variable: str) -> NoReturn:
    raise InputError(
        f"{source}: {what} is written with binaries, which needs bounds on {variable!r}, and the constraints "
        f"imply none within {LARGEST_RANGE:,.0f}. Give {variable!r} a lower and an upper bound."
    )
