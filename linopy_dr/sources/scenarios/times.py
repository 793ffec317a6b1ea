"""The times that labels spell, and history grouped by them."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from linopy_dr.case import has_periods
from linopy_dr.case.cells import as_label
from linopy_dr.case.limits import check_size
from linopy_dr.case.periods import with_periods
from linopy_dr.case.timestamps import moments
from linopy_dr.errors import InputError

MINUTES_A_DAY = 24 * 60
# A time zone, or how an import tells apart scenarios with the same time.
SUFFIX = re.compile(r"(?<=:\d\d)(Z|[+-]\d\d:?\d\d|(_repeat)?(_\d+)?)$")


def times_of(labels: Iterable[str]) -> list[datetime] | None:
    return moments(SUFFIX.sub("", label) for label in labels)


def starts_of(times: list[datetime], hours: float) -> np.ndarray:
    """The minute of the day at which the period of each time starts."""
    length = max(1, round(hours * 60))
    return np.array([time.hour * 60 + time.minute for time in times]) // length * length


def repeated(case: xr.Dataset, counts: Sequence[int], labels: Iterable[str]) -> xr.Dataset:
    """So many copies of each scenario, all equally likely. `labels` is read only if there is room."""
    total = int(sum(counts))
    each = sum(each.size for each in case.data_vars.values() if "scenario" in each.dims) // len(counts)
    check_size({"scenario": total}, each * total, "The day")
    copies = case.isel(scenario=np.repeat(np.arange(len(counts)), counts))
    index = pd.Index(list(labels), dtype=object)
    copies = copies.assign_coords(scenario=("scenario", index, case["scenario"].attrs))
    return copies.assign(probability=copies["probability"].copy(data=np.full(total, 1 / total)))


def in_equal_steps(case: xr.Dataset) -> xr.Dataset:
    """A case whose scenarios each last `period_hours`, where some lasted several times that.

    That shows as labels that are times, with probabilities in proportion to the steps between them. Each such
    scenario is repeated. Any other case is returned as it is.
    """
    labels, probability = list(case["scenario"].values), case["probability"].values
    times, length = times_of(labels), timedelta(hours=float(case["period_hours"]))
    if not times or np.allclose(probability, probability[0]) or not (probability > 0).all():
        return case
    steps = np.array([(later - earlier) / length for earlier, later in pairwise(times)])
    lasts = probability * steps[0] / probability[0]
    counts = lasts.round().astype(int)
    if counts.min() < 1 or not np.allclose(lasts, counts) or not np.allclose(lasts[:-1], steps):
        return case
    starts = (
        as_label(time + step * length)
        for time, count in zip(times, counts, strict=True)
        for step in range(count)
    )
    return repeated(case, counts.tolist(), starts)


def by_time_of_day(history: xr.Dataset) -> xr.Dataset:
    """A loaded case with a period for each time of day, whose scenarios are that time on every date."""
    if has_periods(history):
        raise InputError("The case already has periods, so it cannot be grouped by time of day.")
    history = in_equal_steps(history)
    labels = list(history["scenario"].values)
    if (times := times_of(labels)) is None:
        odd = next((label for label in labels if not times_of([label])), labels[0])
        raise InputError(
            f"Scenario {odd!r} is not a time, so the case cannot be grouped by time of day. "
            "Label the scenarios as 2025-02-26T12:00."
        )
    starts = starts_of(times, float(history["period_hours"]))
    distinct = np.unique(starts)
    # The day starts after its longest gap, so that a night's periods run through midnight.
    first = distinct[np.diff(distinct, prepend=distinct[-1] - MINUTES_A_DAY).argmax()]
    order = np.argsort((starts - first) % MINUTES_A_DAY, kind="stable")
    return with_periods(
        history.isel(scenario=order), [f"{start // 60:02}:{start % 60:02}" for start in starts[order]]
    )
