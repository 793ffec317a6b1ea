"""The paper's experiments, and a backtest. Each gives a labelled dataset, and resumes if interrupted."""

from collections.abc import Callable
from inspect import signature
from typing import Any

import xarray as xr

from linopy_dr.errors import InputError, suggest
from linopy_dr.solving.simulation import Source
from linopy_dr.studies.backtests import backtest
from linopy_dr.studies.comparison import formulations
from linopy_dr.studies.holdout import policies
from linopy_dr.studies.options import SharedOptions
from linopy_dr.studies.sample_sizes import sample_size
from linopy_dr.studies.sweeps import sweep

__all__ = ["backtest", "formulations", "policies", "sample_size", "study", "sweep"]

_STUDIES: dict[str, Callable[..., xr.Dataset]] = {
    "sweep": sweep,
    "formulations": formulations,
    "sample-size": sample_size,
    "policies": policies,
    "backtest": backtest,
}


def study(name: str, case: Source, **options: Any) -> xr.Dataset:
    """Run an experiment or a backtest.

    Args:
        name: "sweep", "formulations", "sample-size", "policies" or "backtest".
        case: A path, the name of a bundled case, or a dataset from `load_case`.
        options: Those of the study's own function in `linopy_dr.studies`, and of `SharedOptions`. One that
            is None is left out.
    """
    if name not in _STUDIES:
        raise InputError(
            f"There is no study {name!r}.{suggest(name, _STUDIES)} Choose from {', '.join(_STUDIES)}."
        )
    given = {option: value for option, value in options.items() if value is not None}
    own = [p.name for p in signature(_STUDIES[name]).parameters.values() if p.kind == p.KEYWORD_ONLY]
    SharedOptions.of(name, given, own)
    return _STUDIES[name](case, **given)
