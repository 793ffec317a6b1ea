"""A network as its source describes it, before costs become offers."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import pandas as pd

UNIT = ["scenario", "unit"]
LINK = ["unit", "from", "to", "efficiency", "lower", "upper"]
EVERY = ""  # the scenario of a row that holds in all
# A unit's role. Only the first offers reserve, and the consumer takes the place of a load.
DISPATCHABLE, INTERMITTENT, LOAD, OTHER = "dispatchable", "intermittent", "load", "other"


@dataclass
class Grid:
    """Each table but `scenarios` and `buses` may have `scenario`. A thing has one row, or one a scenario.

    demand: node, demand, and `is_load` for what a consumer there replaces.
    arcs: arc, from, to, the `lower` and `upper` flow, reactance, phase_shift, in_service.
    units: unit, node, role, the `lower` and `upper` output. That is negative where it consumes.
    costs: unit, start, end, price, slope. Between those outputs, the marginal cost is price + slope * output.
    links: unit, from, to, efficiency, and the `lower` and `upper` MW sent; a row for each bus that it feeds.
        A link's rows in `costs`, if any, are over the MW sent.
    """

    source: str
    scenarios: pd.DataFrame
    buses: pd.Index
    demand: pd.DataFrame
    arcs: pd.DataFrame
    units: pd.DataFrame
    costs: pd.DataFrame
    links: pd.DataFrame
    settings: dict[str, object] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for name in ("demand", "arcs", "units", "costs", "links"):
            table = getattr(self, name).reset_index(drop=True)
            setattr(self, name, table if "scenario" in table else table.assign(scenario=EVERY))

    def totals(self, table: pd.DataFrame, column: str) -> pd.Series:
        """A column's sum in each scenario."""
        sums = table.groupby("scenario")[column].sum()
        return sums.reindex(self.scenarios.scenario, fill_value=0) + sums.get(EVERY, 0)


def stacked(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """One below another. An empty one has no say in the columns' types."""
    tables = list(tables)
    return pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)
