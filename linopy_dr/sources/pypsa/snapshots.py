"""The chosen snapshots as scenarios, and components' values over them."""

from typing import Any

import numpy as np
import pandas as pd

from linopy_dr.case.cells import as_label
from linopy_dr.errors import InputError
from linopy_dr.sources.grid.parts import EVERY
from linopy_dr.sources.period_filter import PeriodFilter, none_passes

HOURS_A_DAY, SECONDS_AN_HOUR = 24, 3600
SIZED = ["Generator", "Link", "Line", "Transformer", "StorageUnit", "Store"]


def nominal(component: Any) -> str:
    """The attribute that holds a component's capacity."""
    return next(name for name in ("s_nom", "e_nom", "p_nom") if name in component.defaults.index)


def capacity(component: Any) -> pd.Series:
    static, name = component.static, nominal(component)
    return static[f"{name}_opt"].clip(lower=0).where(static[f"{name}_extendable"], static[name])


class Snapshots:
    """Those of a network that pass a filter, or all. `source` names the network in messages."""

    def __init__(self, network: Any, source: str, chosen: PeriodFilter | None = None) -> None:
        self.network, self.source = network, source
        self.index = index = network.snapshots
        if chosen:
            times = index.get_level_values(-1)
            if not isinstance(times, pd.DatetimeIndex):
                raise InputError(
                    f"{source}: the snapshots are not times. Leave out --dates, --weekdays and --times."
                )
            self.index = index[chosen.allows(times.to_series())]
            if self.index.empty:
                raise none_passes(times)
        self.labels = np.array([_label(snapshot) for snapshot in self.index], object)

    def whole(self) -> "Snapshots":
        return Snapshots(self.network, self.source)

    def weighting(self, column: str) -> np.ndarray:
        return np.asarray(self.network.snapshot_weightings[column].loc[self.index], float)

    def period_weighting(self, column: str) -> np.ndarray:
        """That of each snapshot's investment period, or one if there are none."""
        if not self.network.has_investment_periods:
            return np.ones(len(self.index))
        weightings = self.network.investment_period_weightings[column]
        return np.asarray(weightings.loc[self.index.get_level_values(0)], float)

    def weights(self) -> np.ndarray:
        """What each snapshot's costs count for in the objective."""
        return self.weighting("objective") * self.period_weighting("objective")

    def scenarios(self) -> pd.DataFrame:
        weight = self.weights()
        if not ((weight >= 0).all() and 0 < weight.sum() < np.inf):
            raise InputError(
                f"{self.source}: the snapshots' objective weightings make no probabilities. "
                "Give numbers of 0 or more, not all 0."
            )
        return pd.DataFrame({"scenario": self.labels, "probability": weight / weight.sum()})

    def hours(self) -> float:
        """The longest time of which each snapshot lasts a whole multiple.

        A snapshot lasts its `stores` weighting, unless those are left at one, or are over a day and so count
        repeats. It then lasts the shortest step between snapshots that are times, or else an hour.
        """
        every = self.whole().weighting("stores")
        seconds = np.round(self.weighting("stores") * SECONDS_AN_HOUR)
        if (every != 1).any() and (every <= HOURS_A_DAY).all() and (seconds > 0).all():
            return float(np.gcd.reduce(seconds.astype(int))) / SECONDS_AN_HOUR
        times = self.network.snapshots.get_level_values(-1)
        if not isinstance(times, pd.DatetimeIndex) or times.nunique() < 2:
            return 1.0
        return times.unique().sort_values().diff().min() / pd.Timedelta(hours=1)

    def frame(self, component: Any, values: np.ndarray | float) -> pd.DataFrame:
        return pd.DataFrame(values, self.index, component.static.index, dtype=float)

    def prices(self) -> pd.DataFrame:
        """Over (snapshot, bus), in the network's solution."""
        return self.values(self.network.c.buses, "marginal_price").replace([np.nan, np.inf, -np.inf], 0.0)

    def per_unit(self, component: Any, attribute: str) -> pd.DataFrame:
        """An attribute times the capacity. A share of zero gives zero, even of an infinite capacity."""
        self.numbers(component, nominal(component))  # Refuses a blank one.
        share = self.numbers(component, attribute)
        return (share * capacity(component)).where(share != 0, 0)

    def values(self, component: Any, attribute: str) -> pd.DataFrame:
        """Over (snapshot, name): the time series where there is one, and otherwise the static value."""
        names = component.static.index
        static = component.static.get(attribute, pd.Series(component.defaults.default[attribute], names))
        values = static.to_numpy(float)[None].repeat(len(self.index), axis=0)
        if attribute in component.dynamic:
            series = component.dynamic[attribute]
            own = series.columns.intersection(names)
            values[:, names.get_indexer(own)] = series.reindex(self.index)[own].to_numpy(float)
        return self.frame(component, values)

    def numbers(self, component: Any, attribute: str) -> pd.DataFrame:
        """The same, for an attribute that no active asset may leave blank."""
        values = self.values(component, attribute)
        if len(blanks := np.argwhere((values.isna() & self.active(component)).to_numpy())):
            row, column = blanks[0]
            raise InputError(
                f"{self.source}: {component.name} {values.columns[column]!r} has no {attribute} in snapshot "
                f"{self.labels[row]}. Give a number."
            )
        return values.fillna(0)

    def result(self, component: Any, attribute: str) -> pd.DataFrame:
        """The same, for a part of the solution, which is zero where there is none."""
        return self.values(component, attribute).fillna(0)

    def active(self, component: Any) -> pd.DataFrame:
        return component.get_activity_mask(self.index).reindex(columns=component.static.index).astype(bool)

    def table(self, static: pd.DataFrame, **series: pd.DataFrame) -> pd.DataFrame:
        """`static` with the series beside it: a row for each snapshot, or one where they never change."""
        arrays = {name: values.loc[self.index, static.index].to_numpy() for name, values in series.items()}
        varies = np.any([(array != array[:1]).any(axis=0) for array in arrays.values()], axis=0)
        column, row = np.nonzero(varies[:, None] | (np.arange(len(self.index)) == 0))
        return (
            static.iloc[column]
            .reset_index(drop=True)
            .assign(
                scenario=np.where(varies[column], self.labels[row], EVERY),
                **{name: array[row, column] for name, array in arrays.items()},
            )
        )


def link_ends(snapshots: Snapshots) -> dict[str, pd.DataFrame]:
    """The links' efficiency at each far end, by the column that names its bus."""
    links = snapshots.network.c.links
    return {
        f"bus{port}": snapshots.values(links, "efficiency" if port == "1" else f"efficiency{port}")
        for port in links.ports[1:]
    }


def _label(snapshot: object) -> str:
    return " ".join(map(as_label, snapshot if isinstance(snapshot, tuple) else [snapshot]))
