"""From a forecast to a day with scenarios in each period."""

import os
from datetime import timedelta
from numbers import Integral, Real

import numpy as np
import xarray as xr

from linopy_dr.case import has_periods, load_case, periods_of
from linopy_dr.case.declarations import TABLES
from linopy_dr.case.limits import MAX_LABEL_LENGTH
from linopy_dr.case.periods import warn_of_odd_periods, with_periods
from linopy_dr.errors import InputError, warn
from linopy_dr.runtime.datasets import variable_of
from linopy_dr.sources.scenarios.past_errors import add_past_errors, paired, precedents
from linopy_dr.sources.scenarios.stated_errors import add_stated_errors
from linopy_dr.sources.scenarios.times import in_equal_steps, repeated, times_of

SAMPLES = 20
ROUNDING = 0.05  # Probabilities that differ by this share are equal ones, typed with few digits.
Source = str | os.PathLike[str] | xr.Dataset


def make_scenarios(
    forecast: Source,
    *,
    samples: int | None = None,
    demand_error: float | None = None,
    supply_error: float | None = None,
    seed: int | None = None,
    past_forecast: Source | None = None,
    past_actual: Source | None = None,
) -> xr.Dataset:
    """A case in which each scenario of `forecast` is a period, with `samples` scenarios around it.

    `demand_error` and `supply_error` are standard deviations, as fractions of an island's demand and of its
    intermittent supply, drawn with `seed`. Instead of them, `past_forecast` and `past_actual` give the errors
    of the latest days at each time of day. The attribute `assumed_errors` says what was done.
    """
    stated = {"--demand-error": demand_error, "--supply-error": supply_error, "--seed": seed}
    _check_options(samples, stated, past_forecast is not None, past_actual is not None)
    case, periods = _periods(load_case(forecast))
    hours, wanted = float(case["period_hours"]), samples or SAMPLES
    warn_of_odd_periods(periods, hours, "The forecast")
    if past_forecast is None or past_actual is None:
        day = _copies(case, periods, [wanted] * len(periods))
        assumed = add_stated_errors(day, demand_error, supply_error, seed or 0)
    else:
        expected, happened = paired(load_case(past_forecast), load_case(past_actual))
        found = [positions[:wanted] for positions in precedents(periods, expected, hours)]
        counts, chosen = [len(positions) for positions in found], np.concatenate(found)
        if samples and min(counts) < samples:
            warn(
                f"Period {periods[int(np.argmin(counts))]!r} has {min(counts)} scenarios, not {samples}: "
                "there are no more past ones at its time of day."
            )
        day = _copies(case, periods, counts)
        assumed = add_past_errors(day, expected, happened, chosen)
        sources = np.array([f"error of {at}"[:MAX_LABEL_LENGTH] for at in expected.scenario.values], object)
        attrs = TABLES["scenarios"].column("source").attrs
        day["scenario_source"] = variable_of(("scenario",), sources[chosen], attrs)
    return day.assign_attrs(assumed_errors=assumed)


def _check_options(
    samples: int | None, stated: dict[str, float | None], has_forecast: bool, has_actual: bool
) -> None:
    if has_forecast != has_actual:
        raise InputError("Past errors need both --past-forecast and --past-actual. Add the other.")
    for option, value in ({"--samples": samples} | stated).items():
        if value is None:
            continue
        if has_forecast and option in stated:
            raise InputError(f"{option} is for stated errors, not past ones. Leave it out.")
        least = 1 if option == "--samples" else 0
        if option.endswith("error") and not (isinstance(value, Real) and 0 <= value < 1):
            raise InputError(f"{option} is {value}. Give a fraction from 0 to below 1, such as 0.02 for 2%.")
        if not option.endswith("error") and not (isinstance(value, Integral) and value >= least):
            raise InputError(f"{option} is {value}. Give a whole number, {least} or more.")


def _periods(forecast: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """The forecast with one scenario for each period, in time order, and their labels."""
    if not has_periods(forecast):
        forecast = in_equal_steps(forecast)
        _check_lengths(forecast)
        return forecast, list(forecast["scenario"].values)
    periods = periods_of(forecast)
    for label, positions in periods.items():
        if len(positions) > 1:
            raise InputError(
                f"The forecast already has {len(positions)} scenarios in period {label!r}. "
                "Give one with a single scenario for each period."
            )
    return forecast.isel(scenario=np.concatenate(list(periods.values()))), list(periods)


def _check_lengths(forecast: xr.Dataset) -> None:
    """Unequal probabilities may stand for unequal lengths, which periods cannot have."""
    labels, probability = forecast["scenario"].values, forecast["probability"].values
    ratio = probability.max() / max(probability.min(), np.finfo(float).tiny)
    if ratio < 1 + ROUNDING:
        return
    hours, times = float(forecast["period_hours"]), times_of(labels)
    most, least = labels[probability.argmax()], labels[probability.argmin()]
    fault = f"The forecast weights {most!r} above {least!r}, but each becomes a period of {hours:g} h."
    # A market's trading period may lack some of its seconds, and is a whole period all the same.
    if times and ratio <= 2 and min(np.diff(np.array(times))) > timedelta(hours=hours / 2):
        warn(fault)
    else:
        raise InputError(f"{fault} Give it scenarios of equal length and probability.")


def _copies(forecast: xr.Dataset, periods: list[str], counts: list[int]) -> xr.Dataset:
    digits = max(2, len(str(max(counts))))
    labels = (
        f"{period}/{number:0{digits}}"
        for period, count in zip(periods, counts, strict=True)
        for number in range(1, count + 1)
    )
    day = repeated(forecast, counts, labels)
    if len(longest := max(day["scenario"].values, key=len)) > MAX_LABEL_LENGTH:
        raise InputError(f"The forecast's label {longest[:40]!r}... is too long to be numbered. Shorten it.")
    return with_periods(day, np.repeat(np.array(periods, object), counts))
