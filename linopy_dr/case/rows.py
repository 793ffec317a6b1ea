"""A table's rows, once they are read."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from linopy_dr.case.grid import Cells, Sheet
from linopy_dr.case.schema import Column, Table

EVERY = -1  # the position of a blank scenario or period
Coords = dict[str, pd.Index]


@dataclass
class Rows:
    """A table's rows: their labels, their values, and then their positions along each dimension."""

    table: Table
    sheet: Sheet
    keys: dict[str, Cells]
    values: dict[Column, np.ndarray]
    positions: dict[str, np.ndarray] = field(default_factory=dict)
    period_of: np.ndarray | None = None  # the position of each scenario's period, if there are periods

    def find(self, at: Mapping[str, int]) -> int | None:
        """The row that gives the value at these positions."""
        match = np.ones(len(self.sheet), bool)
        for dim in at.keys() & self.positions.keys() - {"scenario"}:
            match &= self.positions[dim] == at[dim]
        if "scenario" in at and "scenario" in self.positions:
            scenario, period = self.positions["scenario"], self.positions["period"]
            layers = [scenario == at["scenario"], (scenario == EVERY) & (period == EVERY)]
            if self.period_of is not None:
                layers.insert(1, period == self.period_of[at["scenario"]])
            match &= next((layer for layer in layers if (match & layer).any()), layers[-1])
        return int(match.argmax()) if match.any() else None
