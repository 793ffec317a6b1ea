"""The sums of flows and cleared quantities that security constraints and risks are written in."""

from linopy import LinearExpression, Model
from xarray import DataArray, Dataset

from linopy_dr.algebra import sum_named, total

from . import losses


def measures(m: Model, case: Dataset) -> dict[str, LinearExpression]:
    """What each kind of term measures, by arc or by unit."""
    kinds = {kind: total(m[kind]) for kind in ("generation", "consumption", "reserve", "ilr")}
    kinds["flow"] = m["flow"].to_linexpr()
    if "arc_resistance" in case:
        kinds["loss"] = total(losses.lost(m, case), "direction")
    if "offer_reserve_share" in case:
        part_loaded = case.offer_reserve_share.sel(kind="reserve", drop=True).notnull()
        kinds["part_loaded"] = total(part_loaded.astype(float) * m["reserve"])
    return kinds


def sum_terms(
    m: Model, case: Dataset, owner: str, only_class: DataArray | None = None
) -> list[LinearExpression]:
    """For each kind of term, the sum of factor * measure in each "constraint" or "risk"."""
    kind, member, factor = (case[f"{owner}_term_{column}"] for column in ("kind", "member", "factor"))
    sums = []
    for name, measure in measures(m, case).items():
        weight = factor.where(kind == name, 0)
        if only_class is not None and "reserve_class" in measure.dims:
            weight = weight.where((only_class == "") | (only_class == case.reserve_class), 0)
        along = "arc" if "arc" in measure.dims else "unit"
        sums.append(sum_named(measure, member, weight, case[owner], case[owner], along))
    return sums
