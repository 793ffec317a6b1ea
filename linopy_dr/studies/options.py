"""The options that the studies share, and the samples of scenarios that several of them draw."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from linopy_dr.errors import InputError
from linopy_dr.formulation.options import Options

MOST_DRAWS = 10_000
_FLAGS = {"start": "--from", "stop": "--to"}


@dataclass(frozen=True)
class SharedOptions:
    """Every study takes these as keywords. Those not described here are as for `solve`.

    Attributes:
        time_limit: Seconds for each solve of one period.
        resume: False discards what an interrupted study finished.
        period: The label of the one period of a day to study.
    """

    time_limit: float = 60.0
    gap: float = Options.gap
    margin: float | None = None
    models: str | Path | None = None
    jobs: int | None = None
    scheduler: str | None = None
    cache: bool = True
    resume: bool = True
    period: str | None = None

    @classmethod
    def of(cls, study: str, given: Mapping[str, Any], own: Sequence[str] = ()) -> "SharedOptions":
        """From keywords, of which any that is neither shared nor among the study's `own` is refused."""
        shared = {field.name for field in fields(cls)}
        for option in sorted(given.keys() - shared - set(own)):
            advice = f"; the study's own options are {', '.join(map(flag, own))}" if own else ""
            raise InputError(f"{flag(option)} does not apply to the study {study}. Leave it out{advice}.")
        return cls(**{name: value for name, value in given.items() if name in shared})

    def for_solving(self) -> Options:
        time_limit, gap = float(self.time_limit), float(self.gap)
        return Options(time_limit=time_limit, gap=gap, margin=self.margin, cache=self.cache)


def flag(option: str) -> str:
    return _FLAGS.get(option, f"--{option.replace('_', '-')}")


def checked_integer(option: str, value: Any, lower: int = 1, upper: float = math.inf, of: str = "") -> int:
    if not isinstance(value, Integral) or not lower <= int(value) <= upper:
        span = f"of at least {lower}" if upper == math.inf else f"from {lower} to {upper:,.0f}{of}"
        raise InputError(f"{flag(option)} has {value}. Give a whole number {span}.")
    return int(value)


def checked_seed(seed: Any) -> int:
    return checked_integer("seed", seed, 0, 2**31 - 1)


def checked_draws(draws: Any) -> list[int]:
    """The draws' numbers, from 1."""
    return list(range(1, checked_integer("draws", draws, 1, MOST_DRAWS) + 1))


def checked_sizes(sizes: Sequence[int], upper: int, of: str) -> list[int]:
    listed = [sizes] if isinstance(sizes, Integral | str) else list(sizes)
    if not listed:
        raise InputError("--sizes is empty. Give numbers of scenarios, such as 1,2,4.")
    return sorted({checked_integer("sizes", size, 1, upper, of) for size in listed})


def possible(case: xr.Dataset) -> np.ndarray:
    """The positions of the scenarios that can happen."""
    return np.flatnonzero(case.probability.values > 0)


def sample_of(population: np.ndarray, size: int, draw: int, seed: int) -> list[int]:
    """A sample that does not depend on which other sizes and draws are asked for."""
    return sorted(np.random.default_rng([seed, size, draw]).choice(population, size, replace=False).tolist())
