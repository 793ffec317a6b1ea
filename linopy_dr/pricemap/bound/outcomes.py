# TRANSITIONAL
# ruff: noqa
from linopy_dr.pricemap.bound.polygons.faces import faces as _faces
from linopy_dr.pricemap.value_function.regions import PriceMaps
from linopy_dr.pricemap.bound.polygons.outcomes import (
    BID_LEVEL,
    ENERGY_PRICE,
    ILR_LEVEL,
    OUTCOME_COLUMNS,
    PROFIT,
    RESERVE_PRICE,
    Q,
    R,
    outcomes,
)
from linopy_dr.pricemap.bound.tables import best_rows as best_corners


def faces(atlas):
    return _faces(PriceMaps(*atlas))
