"""Match labels that are the same moment, which a spreadsheet may have spelt another way."""

import re
from collections.abc import Collection, Iterable
from datetime import datetime, timedelta

from linopy_dr.case.cells import as_label

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
STAMP = re.compile(
    r"(\d{1,4})[-/. ](\d{1,2}|[a-z]{3,9})[-/. ](\d{1,4})"
    r"(?:(?:t|,? +)(\d{1,2}):(\d\d)(?::(\d\d)(?:\.0+)?)?\s*(?:([ap])\.?\s?m\.?)?)?"
)
CLOCK = re.compile(r"\d{1,2}:\d\d[\d:]*\s*([ap]\.?\s?m\.?)?")
SERIAL = re.compile(r"[3-6]\d{4}([.,]\d+)?")  # days since EXCEL_EPOCH, for the years 1982 to 2091
EXCEL_EPOCH = datetime(1899, 12, 30)
ISO = re.compile(r"\d{4}-\d\d-\d\d(T\d\d:\d\d(:\d\d)?)?")


def moment(label: str, day_first: bool = True) -> datetime | None:
    """The time that a label spells, if any. A time of day alone falls on the day of EXCEL_EPOCH."""
    if CLOCK.fullmatch(label.lower()):
        label = f"{EXCEL_EPOCH:%Y-%m-%d} {label}"
    if SERIAL.fullmatch(label):
        return EXCEL_EPOCH + timedelta(minutes=round(float(label.replace(",", ".")) * 24 * 60))
    if not (match := STAMP.fullmatch(label.lower())):
        return None
    day, month, year, hour, minute, second, half = match.groups()
    if len(day) == 4:
        day, year = year, day
    elif month.isdigit() and not day_first:
        day, month = month, day
    hours = int(hour or 0)
    if half:
        hours = hours % 12 + (12 if half == "p" else 0)
    try:
        return datetime(
            2000 + int(year) if len(year) == 2 else int(year),
            int(month) if month.isdigit() else MONTHS.index(month[:3]) + 1,
            int(day),
            hours,
            int(minute or 0),
            int(second or 0),
        )
    except ValueError:
        return None


def moments(labels: Iterable[str]) -> list[datetime] | None:
    """The times of labels that all spell one, day first unless only month first will do."""
    labels = list(labels)
    for day_first in (True, False):
        times = [time for label in labels if (time := moment(label, day_first))]
        if len(times) == len(labels):
            return times
    return None


def is_time(label: str) -> bool:
    return bool(moment(label) or moment(label, day_first=False))


def respellings(labels: Iterable[str], known: Iterable[str]) -> list[dict[str, str]]:
    """Each consistent way to read some labels as known ones: day first or month first, on either side.

    Only the ways that match the most labels are given, so more than one means an ambiguity.
    """
    known = dict.fromkeys(known)
    labels = [label for label in labels if label not in known]
    if not labels:
        return [{}]
    ways: list[dict[str, str]] = []
    for known_day_first in (True, False):
        at: dict[datetime | None, list[str]] = {}
        for label in known:
            at.setdefault(moment(label, known_day_first), []).append(label)
        at.pop(None, None)
        for day_first in (True, False):
            matches = {label: at.get(moment(label, day_first), []) for label in labels}
            way = {label: same[0] for label, same in matches.items() if len(same) == 1}
            if way not in ways:
                ways.append(way)
    most = max(map(len, ways))
    return [way for way in ways if len(way) == most]


def spelt_as(labels: Collection[str], known: Iterable[str]) -> list[str]:
    """The labels, with each time spelt as the known label is, where there is one way to do that."""
    way, *others = respellings(labels, known)
    return [label if others else way.get(label, label) for label in labels]


def are_among(labels: Iterable[str], known: Collection[str]) -> bool:
    """Whether there are labels, and each is a known one or spells the time of one."""
    labels = set(labels) - {""}
    strange = labels - set(known)
    return bool(labels) and all(map(is_time, strange)) and strange <= respellings(strange, known)[0].keys()


def restored(labels: list[str]) -> list[str]:
    """ISO labels for times in a spreadsheet's regional form (26/02/2025 12:00), where that is certain."""
    if not all(re.match(r"\d{1,2}[/.]\d{1,2}[/.]\d{2,4} .*:", label) for label in labels):
        return labels
    readings = {tuple(moment(label, day_first) for label in labels) for day_first in (True, False)}
    whole = [times for times in readings if None not in times and len(set(times)) == len(times)]
    return [as_label(time) for time in whole[0]] if len(whole) == 1 else labels
