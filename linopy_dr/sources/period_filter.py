"""Choose periods by date, weekday and time of day."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from linopy_dr.case.timestamps import moment
from linopy_dr.errors import InputError, warn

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
            _date_ranges(_items(dates)),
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

    def __bool__(self) -> bool:
        return bool(self.dates or self.weekdays or self.minutes)


def none_passes(times: Collection[pd.Timestamp]) -> InputError:
    return InputError(
        f"No period passes the filters. They run from {min(times):%a %Y-%m-%d %H:%M} to "
        f"{max(times):%a %Y-%m-%d %H:%M}. Widen --dates, --weekdays or --times."
    )


def _within(values: pd.Series, first: date | int, last: date | int) -> pd.Series:
    """A range that ends before it starts runs over midnight, or over the weekend."""
    after, before = values >= first, values <= last
    return after & before if first <= last else after | before  # type: ignore[operator]


def _items(choice: Choice) -> list[str]:
    if choice is None:
        return []
    listed = [choice] if isinstance(choice, str | date) else choice
    return [item.strip() for text in listed for item in str(text).split(",")]


def _date_ranges(items: list[str]) -> list[tuple[date, date]]:
    ends = [[part.strip() for part in text.split("..", 1)] for text in items]
    known = _read_dates([end for both in ends for end in both if end or len(both) == 1])
    ranges = [(known.get(both[0], date.min), known.get(both[-1], date.max)) for both in ends]
    for text, (start, end) in zip(items, ranges, strict=True):
        if end < start:
            raise InputError(f"The dates {text!r} end before they start. Swap them.")
    return ranges


def _read_dates(texts: list[str]) -> dict[str, date]:
    """As in tables, all are day first unless only month first will do."""
    readings = [{text: _date(text, day_first) for text in texts} for day_first in (True, False)]
    whole = [{text: day for text, day in each.items() if day} for each in readings if all(each.values())]
    if not whole:
        odd = next((text for text in texts if not any(each[text] for each in readings)), ",".join(texts))
        raise InputError(
            f"Cannot read the dates {odd!r}. Write 2016-06-07 or 07/06/2016, or a range as "
            "2016-06-01..2016-08-31."
        )
    if doubtful := [text for text in texts if whole[0][text] != whole[-1][text]]:
        day = whole[0][doubtful[0]]
        warn(f"--dates {doubtful[0]} is read day first, as {day.day} {day:%B %Y}. To be sure, write {day}.")
    return whole[0]


def _date(text: str, day_first: bool) -> date | None:
    try:
        return date.fromisoformat(text)
    except ValueError:
        time = None if ":" in text else moment(text, day_first)
        return time.date() if time else None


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
