"""Choose periods by date, weekday and time of day."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from linopy_dr.errors import InputError

DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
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


def unique_labels(starts: Iterable[pd.Timestamp]) -> list[str]:
    """`2025-02-26T12:00` for each period, and `2025-02-26T12:00_2` for a second with the same start."""
    labels = pd.Series([f"{start:%Y-%m-%dT%H:%M}" for start in starts])
    repeat = labels.groupby(labels).cumcount() + 1
    return labels.where(repeat == 1, labels + "_" + repeat.astype(str)).tolist()
