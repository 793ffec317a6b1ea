"""The trading periods of a case, each a group of scenarios, and parts of a case."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from linopy_dr.case.cells import as_label
from linopy_dr.case.declarations import TABLES, TARGETS
from linopy_dr.case.draft import coordinate
from linopy_dr.case.netcdf import FORMAT_VERSION, LATEST_FORMAT_VERSION, format_version
from linopy_dr.case.timestamps import EXCEL_EPOCH, moments, spelt_as
from linopy_dr.errors import InputError, suggest, warn
from linopy_dr.runtime.datasets import variable_of

UNNAMED = ""  # the label of the only period of a case that names none
PROBABILITY_TOLERANCE = 1e-6


def has_periods(case: xr.Dataset) -> bool:
    return "scenario_period" in case


def has_targets(case: xr.Dataset) -> bool:
    return any(name in case for name in TARGETS)


def periods_of(case: xr.Dataset) -> dict[str, np.ndarray]:
    """The positions of each period's scenarios, in time order. A case without periods is one, labelled ""."""
    if not has_periods(case):
        return {UNNAMED: np.arange(case.sizes["scenario"])}
    return groups(case["scenario_period"].values, case["period"].values)


def groups(period_of: np.ndarray, labels: Iterable[str]) -> dict[str, np.ndarray]:
    """Where each of these labels occurs. Those that never do are left out."""
    found = pd.Series(period_of, dtype=object).groupby(period_of, sort=False).indices
    return {str(label): np.asarray(found[label]) for label in labels if label in found}


def summing_to_one(probability: np.ndarray, periods: Mapping[str, np.ndarray]) -> np.ndarray:
    """Rescaled in each period. Where all are blank, they are equal."""
    rescaled = probability.astype(float)
    for positions in periods.values():
        given = probability[positions]
        if abs(given.sum() - 1) < 1e-12:
            continue
        is_even = np.isnan(given).all() or (given == given[0]).all()
        rescaled[positions] = 1 / len(given) if is_even else given / given.sum()
    return rescaled


def with_periods(case: xr.Dataset, labels: Iterable[str]) -> xr.Dataset:
    """A loaded case with its scenarios in these periods, which follow each other as first listed."""
    period_of = np.array(list(labels), object)
    attrs = TABLES["scenarios"].column("period").attrs
    day = case.drop_vars("period", errors="ignore")
    day = day.assign_coords(period=coordinate("period", pd.Index(pd.unique(period_of), dtype=object)))
    day["scenario_period"] = variable_of(("scenario",), period_of, attrs)
    return _rescaled(day).assign_attrs(format_version=LATEST_FORMAT_VERSION)


def one_period(case: xr.Dataset, label: str) -> xr.Dataset:
    """One period of a loaded case, as a plain case with no periods or targets."""
    if has_periods(case) or label != UNNAMED:
        case = select_periods(case, [label])
    plain = case.drop_vars(["period", "scenario_period", *TARGETS], errors="ignore")
    plain = plain.assign_attrs(format_version=FORMAT_VERSION)
    return plain.assign_attrs(format_version=format_version(plain))


def select_periods(case: xr.Dataset, labels: Iterable[str]) -> xr.Dataset:
    """The case with only these periods, in time order. Its targets are left as they are."""
    if not has_periods(case):
        raise InputError("The case has no periods. Add the column 'period' to its scenarios table.")
    wanted = matched(labels, case.indexes["period"], "period")
    kept = pd.Index(case["scenario_period"].values, dtype=object).isin(wanted)
    return case.isel(scenario=np.flatnonzero(kept), period=case.indexes["period"].isin(wanted))


def select_scenarios(case: xr.Dataset, labels: Iterable[str]) -> xr.Dataset:
    """The case with only these scenarios, in this order, and their probabilities rescaled to sum to one.

    With periods they sum to one in each, and a period with no scenario left is dropped.
    """
    known = case.indexes["scenario"]
    return _rescaled(case.isel(scenario=known.get_indexer(matched(labels, known, "scenario"))))


def _rescaled(selected: xr.Dataset) -> xr.Dataset:
    periods, probability = periods_of(selected), selected["probability"]
    for period, positions in periods.items():
        if not probability.values[positions].sum() > 0:
            fault = f"The selected scenarios{of_period(period)} all have probability 0."
            raise InputError(f"{fault} Select one that can happen.")
    if has_periods(selected):
        selected = selected.isel(period=selected.indexes["period"].isin(list(periods)))
    return selected.assign(probability=probability.copy(data=summing_to_one(probability.values, periods)))


def warn_of_odd_periods(labels: list[str], hours: float, place: str) -> None:
    """Periods are taken as listed, and as long as the setting says, whatever their labels suggest."""
    times = moments(labels)
    if times is None and not all(label.isdecimal() for label in labels):
        return
    if times:
        steps = np.diff([(time - times[0]).total_seconds() / 3600 for time in times])
    else:
        steps = np.diff([float(label) for label in labels])
    # Times of day and period numbers may start again once, at midnight.
    is_dated = times is not None and times[0].date() != EXCEL_EPOCH.date()
    wraps = not is_dated and (steps < 0).sum() == 1 and steps.sum() < 0
    if (steps < 0).any() and not wraps:
        at = int((steps < 0).argmax())
        warn(
            f"{place}: period {labels[at + 1]!r} is listed after {labels[at]!r}, and so is taken to follow "
            "it. List the periods in time order."
        )
    elif times and (steps > 0).any() and not np.isclose(step := steps[steps > 0].min(), hours, rtol=1e-3):
        warn(
            f"{place}: the periods are {step:g} h apart, but each counts for period_hours, {hours:g} h. "
            "Correct that setting if none is left out."
        )


def matched(labels: Iterable[str], known: pd.Index, noun: str) -> list[str]:
    """The known labels that these name, however a time among them is spelt."""
    wanted = spelt_as([as_label(label) for label in ([labels] if isinstance(labels, str) else labels)], known)
    if not wanted:
        raise InputError(f"No {noun} is selected. Name at least one.")
    seen = set()
    for label in wanted:
        if label not in known:
            raise InputError(f"Unknown {noun} {label!r}.{suggest(label, known)} The case has {some(known)}")
        if label in seen:
            raise InputError(f"{noun.capitalize()} {label!r} is selected twice. Name it once.")
        seen.add(label)
    return wanted


def of_period(label: str) -> str:
    return "" if label == UNNAMED else f" of period {label!r}"


def some(labels: Iterable[str]) -> str:
    """The first few labels, for a message."""
    labels = list(labels)
    return ", ".join(labels[:3]) + (", ..." if len(labels) > 3 else "")
