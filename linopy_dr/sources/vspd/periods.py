"""Choose among the periods of a file, and among the cases of a daily one."""

import pandas as pd

from linopy_dr.errors import warn
from linopy_dr.sources.period_filter import PeriodFilter
from linopy_dr.sources.vspd.layouts import SECONDS, InputFile

TRADING_PERIOD_SECONDS = 1800.0


def choose_periods(file: InputFile, chosen: PeriodFilter, every_case: bool) -> pd.DataFrame:
    """The periods to keep, with the `seconds` that each stands for and, in a daily file, its `source`."""
    periods, path = file.periods, file.gdx.path
    if periods.case.nunique() == 1:
        return periods[chosen.allows(periods.time)].assign(seconds=TRADING_PERIOD_SECONDS, source=None)

    periods = periods.assign(start=periods.time.dt.floor("30min"), source=path.name + " " + periods.case)
    trading_period = ["start", "repeat"]
    if (periods.seconds > 0).any():
        periods = periods[periods.seconds > 0]
        sharers = periods.groupby(["case", *trading_period]).seconds.transform("size")
        periods = periods.assign(seconds=periods.seconds / sharers)
    else:
        warn(f"{path} has several cases but no {SECONDS}. Those of a trading period count equally.")
        periods["seconds"] = TRADING_PERIOD_SECONDS / periods.groupby(trading_period).case.transform("size")
    periods = periods[chosen.allows(periods.start)]
    if every_case:
        return periods
    ranked = periods.sort_values(["seconds", "time"], ascending=[False, True], kind="stable")
    ranked["seconds"] = ranked.groupby(trading_period).seconds.transform("sum")
    kept = ranked.drop_duplicates(trading_period).sort_index()
    if len(kept) < len(periods):
        warn(
            f"{path}: each trading period is given by the case whose prices stood longest, {len(kept)} cases "
            f"of {len(periods)}. The scenarios table names them under source. --every-case keeps all."
        )
    return kept


def unique_labels(periods: pd.DataFrame) -> pd.Series:
    """`2025-04-06T02:00`, with `_repeat` once the clocks have gone back, and `_2` for a second alike."""
    labels = periods.time.dt.strftime("%Y-%m-%dT%H:%M") + periods["repeat"].map({True: "_repeat", False: ""})
    count = labels.groupby(labels).cumcount() + 1
    return labels.where(count == 1, labels + "_" + count.astype(str))
