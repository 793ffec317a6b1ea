"""The columns that say what a row of the importer's tables is about. `scenario` numbers the periods."""

import numpy as np
import pandas as pd

UNIT, NODE, ISLAND = ["scenario", "unit"], ["scenario", "node"], ["scenario", "island"]
PLACE = [*NODE, "island"]
TRANCHE = [*UNIT, "kind", "price", "quantity"]
CONSTRAINT = ["scenario", "constraint"]


def among(rows: pd.DataFrame, others: pd.DataFrame, keys: list[str]) -> np.ndarray:
    """Which rows have the keys of one of the others."""
    return pd.MultiIndex.from_frame(rows[keys]).isin(pd.MultiIndex.from_frame(others[keys]))
