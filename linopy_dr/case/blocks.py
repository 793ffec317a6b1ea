"""Blocks of load that run whole or not at all, and whether they fit the site's limits."""

from collections import Counter
from collections.abc import Mapping
from itertools import groupby, product
from math import prod
from typing import NoReturn

import numpy as np
import pandas as pd

from linopy_dr.case.draft import Draft, first
from linopy_dr.runtime.arrays import Floats

SAME_LOAD = 1e-7  # MW
MOST_COMBINATIONS = 256


def flexible_blocks(arrays: Mapping[str, np.ndarray]) -> tuple[Floats, Floats]:
    """Where each block begins above the firm load, and its width, over (scenario, site, block).

    The width is zero but for all-or-nothing blocks between the firm load and the maximum.
    """
    width = np.nan_to_num(arrays["utility_quantity"])
    end, firm = width.cumsum(axis=-1), arrays["site_firm_load"][..., None]
    inside = (end - width > firm - SAME_LOAD) & (end < arrays["site_max_load"][..., None] + SAME_LOAD)
    return (end - width - firm).round(9), width * (inside & arrays["utility_all_or_nothing"])


def check_blocks(case: Draft) -> None:
    arrays, scenarios = case.arrays, case.coords["scenario"]

    def refuse(at: tuple[int, ...], fault: str) -> NoReturn:
        case.refuse("utility", at, f"the all-or-nothing block of {case.coords['site'][at[1]]!r} {fault}")

    given = np.nan_to_num(arrays["utility_quantity"])
    end = given.cumsum(axis=-1)
    start = end - given
    for name in ("firm_load", "max_load"):
        limit = arrays[f"site_{name}"][..., None]
        is_cut = (start < limit - SAME_LOAD) & (end > limit + SAME_LOAD)
        if at := first(is_cut & arrays["utility_all_or_nothing"]):
            fault = (
                f"runs from {start[at]:g} to {end[at]:g} MW, and {name} {limit[at[:2]][0]:g} cuts through it."
            )
            fix = f"Set {name} to {start[at]:g} or {end[at]:g}, or split the block there."
            refuse(at, f"{fault} {fix} Blocks count from zero load.")
    width = flexible_blocks(arrays)[1]
    tick, least = float(arrays["quantity_tick"]), float(arrays.get("min_tranche", 0))
    if at := first(np.abs(width - np.round(width / tick) * tick) > SAME_LOAD):
        refuse(at, f"is {width[at]:.12g} MW wide, which is no multiple of quantity_tick, {tick:g}. Round it.")
    if at := first((width > 0) & (width < least - SAME_LOAD)):
        refuse(at, f"is {width[at]:g} MW wide, under min_tranche, {least:g}. Widen it, or lower min_tranche.")

    # One bid serves all of a period's scenarios, so each may lack some of the blocks, but have no others.
    period_of = arrays.get("scenario_period", np.zeros(len(width)))
    for period, site in product(pd.unique(period_of), range(width.shape[1])):
        own, widths = np.flatnonzero(period_of == period), width[:, site]
        fullest = own[widths[own].sum(axis=1).argmax()]
        for scenario in own[(widths[own] != widths[fullest]).any(axis=1)]:
            for size in _sizes(widths[scenario]) - _sizes(widths[fullest]):
                refuse(
                    (scenario, site, (widths[scenario] == size).argmax()),
                    f"is {size:g} MW wide in scenario {scenarios[scenario]!r}, and has no match in "
                    f"{scenarios[fullest]!r}. One bid serves both, so give them blocks of the same widths.",
                )
        if (count := _combinations(widths[fullest])) > MOST_COMBINATIONS:
            refuse(
                (fullest, site, np.flatnonzero(widths[fullest])[-1]),
                f"and the others can run in {count:,} combinations, and the limit is {MOST_COMBINATIONS}. "
                "Give neighbouring blocks equal widths, or join some.",
            )


def _sizes(widths: Floats) -> Counter[float]:
    return Counter(widths[widths > 0].tolist())


def _combinations(widths: Floats) -> int:
    # Of a run of n neighbours with equal widths, it matters only how many run: from 0 to n.
    return prod(len(list(run)) + 1 for size, run in groupby(widths.tolist()) if size > 0)
