"""What a solution keeps for its report: the price maps, and the curves that each stack faces.

The arrays keep the names of the file format, in which a critical region is a cell, and a curve a staircase.
"""

import numpy as np
import xarray as xr

from linopy_dr.pricemap.tolerances import BORDER
from linopy_dr.pricemap.value_function import MappedValueFunction, ValueFunction, tuning
from linopy_dr.pricemap.value_function.curves import FIRST, LAST, LEVEL, CurveSource
from linopy_dr.pricemap.value_function.polygons import AT_LEAST, AT_MOST, Pieces, trim
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.stacks.arrays import BID, Stacks, site_array

Q, R, ENERGY_PRICE, RESERVE_PRICE, OVER_CAP = range(5)


def price_maps(value_function: MappedValueFunction, case: xr.Dataset) -> xr.Dataset:
    """Each region's corners and prices within the site's limits, or just beyond where a limit is zero."""
    maps, upper = value_function.price_maps, value_function.rules.upper[0] + BORDER / 2
    prices = np.repeat(maps.planes[:, 1:], np.diff(maps.start), axis=0)
    corners = np.column_stack([maps.corners, prices, maps.corners[:, R] - maps.corners[:, Q]])
    within = [
        (Q, AT_LEAST, 0.0),
        (R, AT_LEAST, 0.0),
        (Q, AT_MOST, upper[Q]),
        (R, AT_MOST, upper[R]),
        (OVER_CAP, AT_MOST, 0.0),
    ]
    cells = trim(Pieces(corners, maps.start, _ragged(maps.first_region)[0]), within)
    cells = trim(cells, [], chosen=np.flatnonzero(np.diff(cells.start) > 2))
    scenario, cell = _ragged(np.searchsorted(cells.scenario, np.arange(len(maps.first_region))))
    piece, corner = _ragged(cells.start)
    shape = (case.sizes["scenario"], cell.max() + 1, corner.max() + 1)
    if np.prod(shape) > tuning.MAX_REPORTED_CORNERS:
        return xr.Dataset()
    place, prices = np.full((*shape, 2), np.nan), np.full((*shape[:2], 2), np.nan)
    place[scenario[piece], cell[piece], corner] = cells.corners[:, [Q, R]]
    prices[scenario, cell] = cells.corners[cells.start[:-1]][:, [ENERGY_PRICE, RESERVE_PRICE]]
    dims = ("scenario", "cell", "cell_corner")
    return xr.Dataset(
        {
            "cell_load": (dims, place[..., 0] + case.site_firm_load.values[..., None]),
            "cell_ilr": (dims, place[..., 1]),
            "cell_energy_price": (dims[:2], prices[..., 0]),
            "cell_reserve_price": (dims[:2], prices[..., 1]),
        },
        coords={"scenario": case.scenario.variable, "cell": np.arange(1, shape[1] + 1)},
    )


def staircases(
    value_function: ValueFunction, source: CurveSource, stacks: Stacks, case: xr.Dataset
) -> xr.Dataset:
    """The corners of the curve that each of the `stacks` faces given the others, in its own prices."""
    shape = value_function.rules.upper.shape
    curves = {place: source(stacks, *place) for place in np.ndindex(shape)}
    longest = max(int(np.diff(each.start).max()) for each in curves.values())
    quantity, price = (np.full((case.sizes["scenario"], *shape, longest, 2), np.nan) for _ in range(2))
    for (site, product), each in curves.items():
        scenario, step = _ragged(each.start)
        ends = each.table[:, [FIRST, LAST], each.swept]
        quantity[scenario, site, product, step] = ends.clip(0, value_function.rules.upper[site, product])
        price[scenario, site, product, step] = each.table[:, LEVEL, :1] * (-1 if product == BID else 1)
    arrays = {}
    for name, values in (("quantity", quantity), ("price", price)):
        corners: Floats = values.reshape(*values.shape[:3], -1)
        bid, ilr = site_array(corners, case, ("scenario", "site", "product", "corner"))
        arrays[f"bid_staircase_{name}"], arrays[f"ilr_staircase_{name}"] = bid, ilr
    return xr.Dataset(arrays)


def _ragged(start: Ints) -> tuple[Ints, Ints]:
    """Each entry's group, and its place within it."""
    group = np.repeat(np.arange(start.size - 1), np.diff(start))
    return group, np.arange(start[-1]) - start[group]
