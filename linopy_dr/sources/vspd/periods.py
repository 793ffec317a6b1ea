"""Choose periods by date, weekday and time of day, and among the cases of a daily file."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from linopy_dr.errors import InputError, warn
from linopy_dr.sources.vspd.layouts import SECONDS, InputFile

DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
TRADING_PERIOD_SECONDS = 1800.0
Choice = str | Iterable[object] | None


@dataclass(frozen=True)
class PeriodFilter:
    """Each part lists ranges; an empty one allows everything."""

    dates: list[tuple[date, date]]
    weekdays: list[tuple[int, int]]
    minutes: list[tuple[int, int]]

    @classmethod
    def parse(cls, dates: Choice, weekdays: Choice, times: Choice) -> "PeriodFilter":
        return cls(
            [_date_range(text) for text in _items(dates)],
            [_weekday_range(text) for text in _items(weekdays)],
            [_time_range(text) for text in _items(times)],
        )

    def allows(self, starts: pd.Series) -> np.ndarray:
        """Which periods start within the ranges."""
        clock = starts.dt
        allowed = np.ones(len(starts), bool)
        for values, ranges in (
            (clock.date, self.dates),
            (clock.day_of_week, self.weekdays),
            (clock.hour * 60 + clock.minute, self.minutes),
        ):
            if ranges:
                allowed &= np.any([_within(values, first, last) for first, last in ranges], axis=0)
        return allowed


def _within(values: pd.Series, first: date | int, last: date | int) -> pd.Series:
    """A range that ends before it starts runs over midnight, or over the weekend."""
    after, before = values >= first, values <= last
    return after & before if first <= last else after | before  # type: ignore[operator]


def _items(choice: Choice) -> list[str]:
    listed = [] if choice is None else [choice] if isinstance(choice, str | date) else choice
    return [item.strip() for text in listed for item in str(text).split(",")]


def _date_range(text: str) -> tuple[date, date]:
    first, dots, last = (part.strip() for part in text.partition(".."))
    try:
        start = date.fromisoformat(first) if first or not dots else date.min
        end = date.fromisoformat(last) if last else date.max if dots else start
    except ValueError as error:
        raise InputError(
            f"Cannot read the dates {text!r}. Write 2016-06-07, or a range as 2016-06-01..2016-08-31."
        ) from error
    if end < start:
        raise InputError(f"The dates {text!r} end before they start. Swap them.")
    return start, end


def _weekday_range(text: str) -> tuple[int, int]:
    words = re.split(r"\s*(?:-|\.\.)\s*", text.casefold())
    days = [
        number for word in words for number, day in enumerate(DAYS) if len(word) > 1 and day.startswith(word)
    ]
    if len(days) != len(words) or len(days) > 2:
        raise InputError(f"Cannot read the weekdays {text!r}. Write mon,wed or a range as tue-thu.")
    return days[0], days[-1]


def _time_range(text: str) -> tuple[int, int]:
    """The first and last minute. A range leaves out its end, so 07:00-09:00 is four half hours."""
    clocks = [re.fullmatch(r"(\d\d?)(?::([0-5]\d))?", word) for word in re.split(r"\s*(?:-|\.\.)\s*", text)]
    minutes = [int(clock[1]) * 60 + int(clock[2] or 0) for clock in clocks if clock]
    if len(minutes) != len(clocks) or len(minutes) > 2 or max(minutes) > 24 * 60:
        raise InputError(f"Cannot read the times {text!r}. Write 17:30, or a range as 07:00-09:00.")
    return minutes[0], minutes[0] if len(minutes) == 1 else minutes[1] - 1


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
