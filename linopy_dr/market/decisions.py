"""The consumer's two variables, as the market sees them: quantities that it takes as given."""

import numpy as np
import xarray as xr
from linopy import Model, Variable

from linopy_dr.errors import InputError
from linopy_dr.market.model_files import ModelFiles
from linopy_dr.market.supported import CheckedModel
from linopy_dr.runtime.arrays import Floats

DECISIONS = ("site_load", "site_ilr")
OTHER_TYPES = ("binary", "integer", "semi_continuous", "sos_type")
Bounds = dict[str, xr.Dataset]  # `lower` and `upper` of each decision


def declared_bounds(case: xr.Dataset, files: ModelFiles) -> Bounds:
    """The bounds from consumer.py. All else that it says is the plant's affair, and no part of the market."""
    with files.running(case):
        m = CheckedModel()
        files["consumer"].add_decisions(m, case.copy(deep="consumer" in files.edited))
    bounds = {}
    for name in DECISIONS:
        classes = ["reserve_class"] if name == "site_ilr" and "reserve_class" in case.coords else []
        dims = ["scenario", "site", *classes]
        variable = m.variables.data.get(name)
        if (
            variable is None
            or set(variable.dims) != set(dims)
            or not all(np.array_equal(variable.labels[dim], case[dim]) for dim in dims)
            or (variable.labels.values < 0).any()
        ):
            raise InputError(
                f"{files.files['consumer']}: add_decisions must add {name!r} over the case's "
                f"{', '.join(dims)}, with no mask. To hold a site still, give it equal bounds."
            )
        ends = variable.data[["lower", "upper"]].transpose(*dims).drop_attrs(deep=False)
        may_be_off = variable.attrs["semi_continuous"]
        bounds[name] = ends.assign(lower=ends["lower"].clip(max=0)) if may_be_off else ends
    return bounds


def add_decisions(m: Model, bounds: Bounds) -> list[Variable]:
    """Add the decisions to a market's model, as continuous variables within these bounds."""
    return [m.add_variables(ends["lower"], ends["upper"], name=name) for name, ends in bounds.items()]


def bounds_after_building(m: Model, added: list[Variable], source: str) -> Bounds:
    """The market may tighten or widen the decisions' bounds, and change nothing else about them."""
    for variable in added:
        name = variable.name
        if m.variables.data.get(name) is not variable or (variable.labels.values < 0).any():
            fault = "removes, replaces or masks"
        elif any(variable.attrs.get(other) for other in OTHER_TYPES):
            fault = "changes the type of"
        else:
            continue
        raise InputError(
            f"{source}: the market {fault} {name!r}, which it takes as given. "
            "Change only its bounds here, and write other limits of the plant in consumer.py."
        )
    return {v.name: v.data[["lower", "upper"]].transpose(*v.labels.dims) for v in added}


def by_product(energy: xr.DataArray, reserve: xr.DataArray) -> Floats:
    """One array over (scenario, site, product), where product 0 is energy."""
    parts = [np.atleast_3d(part.transpose("scenario", "site", ...).values) for part in (energy, reserve)]
    return np.concatenate(parts, axis=2).astype(float)
