# TRANSITIONAL
# ruff: noqa
from linopy_dr.pricemap.value_function.curves import (
    FIRST,
    LAST,
    LEVEL,
    PRICE,
    TIE_RANGE as DOUBT,
    SupplyCurves as Steps,
    CurveSource as StepSource,
)
