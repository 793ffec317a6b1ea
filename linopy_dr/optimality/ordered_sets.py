"""Masked SOS2 weights and implications for the model files, and binaries in place of ordered sets."""

import numpy as np
import xarray as xr
from linopy import LinearExpression, Model, Variable
from linopy.constants import SOS_DIM_ATTR, SOS_TYPE_ATTR
from linopy.constraints import ConstraintBase

from linopy_dr.algebra import total

_SUMS_TO_ONE = "sums_to_one"


def add_weights(m: Model, name: str, where: xr.DataArray, along: str) -> Variable:
    """Add weights `where` given, that sum to one `along` a dimension. Two neighbours may be positive."""
    weight = m.add_variables(0, xr.ones_like(where, dtype=float), name=name, mask=where)
    m.add_constraints(total(weight, along) == 1, name=f"sum_{name}", mask=where.any(along))
    m.add_sos_constraints(weight, sos_type=2, sos_dim=along)
    weight.attrs[_SUMS_TO_ONE] = True
    return weight


def add_implication(m: Model, binary: Variable, value: int, then: ConstraintBase, name: str) -> None:
    """Add the indicator constraint `name`: `then` holds wherever `binary` exists and equals `value`.

    It is flattened, since linopy's indicators take no mask, and reach an LP file only with one dimension.
    """
    where = {
        dim: ("entry", index) for dim, index in zip(binary.dims, np.nonzero(binary.mask.values), strict=True)
    }
    chosen, rows = (
        data.drop_vars(list(data.coords))
        .isel(xr.Dataset(where))
        .assign_coords(entry=range(int(binary.mask.sum())))
        for data in (binary.data, then.data)
    )
    terms = LinearExpression(rows[["vars", "coeffs"]], m)
    m.add_indicator_constraints(
        Variable(chosen, m, binary.name), value, terms, rows.sign, rows.rhs, name=name
    )


def replace_sets_with_binaries(m: Model) -> None:
    """Number each set's choices in a Gray code, so that n of them take log2(n) binaries.

    This is the logarithmic formulation of Vielma and Nemhauser (2011).
    """
    for name in list(m.variables.sos):
        members = m.variables[name]
        along, neighbours = str(members.attrs[SOS_DIM_ATTR]), members.attrs[SOS_TYPE_ATTR] == 2
        if neighbours and not members.attrs.get(_SUMS_TO_ONE):
            continue
        m.remove_sos_constraints(members)
        size = members.sizes[along]
        choices = max(size - neighbours, 1)
        bits = np.arange((choices - 1).bit_length())
        if not bits.size or not members.mask.any():
            continue
        # The choices that let a member be positive: its own, and in an SOS2 set the one before.
        allowing = np.clip([np.arange(size) - neighbours, np.arange(size)], 0, choices - 1)
        codes = ((allowing ^ (allowing >> 1))[..., None] >> bits) & 1
        coords = {along: members.indexes[along], "bit": bits}
        needs_one, needs_zero = (xr.DataArray((codes == value).all(axis=0), coords) for value in (1, 0))
        used = (needs_one & members.mask).any(along) & (needs_zero & members.mask).any(along)
        bit = m.add_variables(coords=used.coords, binary=True, name=f"bit_{name}", mask=used)
        share = members / members.upper.where(members.mask & (members.upper > 0), 1)
        m.add_constraints(total(share * needs_one, along) <= bit, name=f"bit_on_{name}")
        m.add_constraints(total(share * needs_zero, along) <= 1 - bit, name=f"bit_off_{name}")
    if len(m.variables.sos):
        m.apply_sos_reformulation()
