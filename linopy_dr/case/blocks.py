"""Blocks of load that run whole or not at all, and whether they fit the site's limits."""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import groupby, product
from math import prod

import numpy as np
import pandas as pd

from linopy_dr.case.schema import Arrays, Coords, Where
from linopy_dr.errors import InputError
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


def check_blocks(arrays: Arrays, coords: Coords, where: Where) -> None:
    if found := next(_faults(arrays, coords), None):
        (scenario, site, block), fault = found
        place = where("utility", scenario=int(scenario), site=int(site), block=int(block))
        raise InputError(f"{place}: the all-or-nothing block of {coords['site'][site]!r} {fault}")


def _faults(arrays: Arrays, coords: Coords) -> Iterator[tuple[tuple, str]]:
    given = np.nan_to_num(arrays["utility_quantity"])
    end = given.cumsum(axis=-1)
    for name in ("firm_load", "max_load"):
        limit = arrays[f"site_{name}"][..., None]
        is_cut = (end - given < limit - SAME_LOAD) & (end > limit + SAME_LOAD)
        for at in map(tuple, np.argwhere(is_cut & arrays["utility_all_or_nothing"])):
            low, high = end[at] - given[at], end[at]
            yield (
                at,
                f"runs from {low:g} to {high:g} MW, and {name} {limit[at[:2]][0]:g} cuts through it. "
                f"Set {name} to {low:g} or {high:g}, or split the block there. Blocks count from zero load.",
            )
    width = flexible_blocks(arrays)[1]
    tick, least = float(arrays["quantity_tick"]), float(arrays.get("min_tranche", 0))
    for at in map(tuple, np.argwhere(np.abs(width - np.round(width / tick) * tick) > SAME_LOAD)):
        yield at, f"is {width[at]:.12g} MW wide, which is no multiple of quantity_tick, {tick:g}. Round it."
    for at in map(tuple, np.argwhere((width > 0) & (width < least - SAME_LOAD))):
        yield at, f"is {width[at]:g} MW wide, under min_tranche, {least:g}. Widen it, or lower min_tranche."
    period_of = arrays.get("scenario_period", np.zeros(len(width)))
    for period, site in product(pd.unique(period_of), range(width.shape[1])):
        own = np.flatnonzero(period_of == period)
        fullest = own[width[own, site].sum(axis=1).argmax()]
        yield from _unlike(width[:, site], own, fullest, site, coords["scenario"])
        yield from _too_many(width[fullest, site], fullest, site)


def _unlike(
    width: Floats, scenarios: np.ndarray, fullest: int, site: int, labels: pd.Index
) -> Iterator[tuple[tuple, str]]:
    """One bid serves all these scenarios, so each may lack some of the blocks, but have no others."""
    known = Counter(width[fullest][width[fullest] > 0].tolist())
    for scenario in scenarios[(width[scenarios] != width[fullest]).any(axis=1)]:
        for size in Counter(width[scenario][width[scenario] > 0].tolist()) - known:
            yield (
                (scenario, site, (width[scenario] == size).argmax()),
                f"is {size:g} MW wide in scenario {labels[scenario]!r}, and has no match in "
                f"{labels[fullest]!r}. One bid serves both, so give them blocks of the same widths.",
            )


def _too_many(width: Floats, scenario: int, site: int) -> Iterator[tuple[tuple, str]]:
    # Of a run of n neighbours with equal widths, it matters only how many run: from 0 to n.
    count = prod(len(list(run)) + 1 for size, run in groupby(width.tolist()) if size > 0)
    if count > MOST_COMBINATIONS:
        yield (
            (scenario, site, np.flatnonzero(width)[-1]),
            f"and the others can run in {count:,} combinations, and the limit is {MOST_COMBINATIONS}. "
            "Give neighbouring blocks equal widths, or join some.",
        )
