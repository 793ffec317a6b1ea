"""Fast (FIR) and sustained (SIR) reserve. With both, reserve and its constraints gain `reserve_class`."""

from xarray import DataArray, Dataset


def of_class(case: Dataset, kind: str, quantity: DataArray) -> DataArray:
    """The quantity of each reserve tranche under its own class, which is SIR unless it says otherwise."""
    if "reserve_class" not in case.coords or kind not in ("reserve", "ilr"):
        return quantity
    fast = (
        case.offer_reserve_class.sel(kind=kind, drop=True) == "FIR"
        if "offer_reserve_class" in case
        else False
    )
    return quantity.where((case.reserve_class == "FIR") == fast, 0)


def requirement(case: Dataset) -> DataArray:
    """The reserve that each island must hold, whatever the dispatch."""
    if "reserve_class" not in case.coords:
        return case.reserve_requirement
    return case.reserve_requirement.where(
        case.reserve_class == "SIR", case.get("reserve_fast_requirement", 0)
    )
