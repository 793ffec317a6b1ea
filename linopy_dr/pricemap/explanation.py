"""What a solution keeps for its report: the price maps, and the staircases that each stack faces."""

import numpy as np
import xarray as xr

from linopy_dr.pricemap.bound.outcomes import Q, R
from linopy_dr.pricemap.maps.pieces import AT_LEAST, AT_MOST, Pieces, trim
from linopy_dr.pricemap.maps.steps import FIRST, LAST, LEVEL, StepSource
from linopy_dr.pricemap.survey import MapSurvey, Survey
from linopy_dr.pricemap.tolerances import BORDER
from linopy_dr.runtime.arrays import Floats, Ints
from linopy_dr.stacks.arrays import BID, Stacks, site_array

MOST_CORNERS = 20_000_000  # Beyond this many, the cells would dwarf the rest of a solution.


def price_maps(survey: MapSurvey, case: xr.Dataset) -> xr.Dataset:
    """The corners and prices of each cell within the site's limits, or just beyond where a limit is zero."""
    atlas, most = survey.atlas, survey.rules.most[0] + BORDER / 2
    prices = np.repeat(atlas.cells[:, 1:], np.diff(atlas.start), axis=0)
    cells = Pieces(
        np.column_stack([atlas.corners, prices, np.diff(atlas.corners, axis=1)]),
        atlas.start,
        _ragged(atlas.first_cell)[0],
    )
    within = [
        (Q, AT_LEAST, 0.0),
        (R, AT_LEAST, 0.0),
        (Q, AT_MOST, most[0]),
        (R, AT_MOST, most[1]),
        (-1, AT_MOST, 0.0),
    ]
    cells = trim(cells, within)
    cells = trim(cells, [], np.flatnonzero(np.diff(cells.start) > 2))
    scenario, cell = _ragged(np.searchsorted(cells.scenario, np.arange(len(atlas.first_cell))))
    piece, corner = _ragged(cells.start)
    shape = (case.sizes["scenario"], cell.max() + 1, corner.max() + 1)
    if np.prod(shape) > MOST_CORNERS:
        return xr.Dataset()
    place, prices = np.full((*shape, 2), np.nan), np.full((*shape[:2], 2), np.nan)
    place[scenario[piece], cell[piece], corner] = cells.corners[:, :2]
    prices[scenario, cell] = cells.corners[cells.start[:-1], 2:4]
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


def staircases(survey: Survey, source: StepSource, stacks: Stacks, case: xr.Dataset) -> xr.Dataset:
    """The corners of what each stack faces with the others in the market, in that stack's own prices."""
    shape = survey.rules.most.shape
    steps = {place: source(stacks, *place) for place in np.ndindex(shape)}
    longest = max(int(np.diff(each.start).max()) for each in steps.values())
    quantity, price = (np.full((case.sizes["scenario"], *shape, longest, 2), np.nan) for _ in range(2))
    for (site, product), each in steps.items():
        scenario, step = _ragged(each.start)
        ends = each.table[:, [FIRST, LAST], each.swept]
        quantity[scenario, site, product, step] = ends.clip(0, survey.rules.most[site, product])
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
