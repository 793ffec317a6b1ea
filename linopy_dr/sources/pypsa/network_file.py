"""Let PyPSA open a network, quietly and without going online."""

import copy
import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from linopy_dr.case.netcdf import check_intact
from linopy_dr.errors import InputError

UNNAMED = "The network"  # in messages about one that is passed as an object


@contextmanager
def opened(network: Any) -> Iterator[tuple[Any, str]]:
    """A network of our own, with its per-unit values worked out, and its name for messages."""
    try:
        import pypsa  # noqa: PLC0415
    except ImportError as error:
        raise InputError(
            "A PyPSA network is read with PyPSA, which is not installed. Run `pip install pypsa`."
        ) from error
    if not hasattr(pypsa, "option_context"):
        raise InputError(f"PyPSA {pypsa.__version__} is too old. Run `pip install --upgrade pypsa`.")
    is_path = isinstance(network, str | os.PathLike)
    if not is_path and not isinstance(network, pypsa.Network):
        raise InputError(f"A network is a path or a pypsa.Network, not {type(network).__name__}.")
    source = os.fspath(network) if is_path else UNNAMED
    if is_path:
        if not os.path.exists(os.path.expanduser(network)):
            raise InputError(f"There is no file {source}. Check the path.")
        if os.fspath(network).lower().endswith(".nc"):
            check_intact(os.path.expanduser(network))
    # PyPSA would otherwise ask the internet for its latest version, on every file that it opens.
    with _quiet(), pypsa.option_context("general.allow_network_requests", False):
        try:
            own = pypsa.Network(Path(network).expanduser().resolve()) if is_path else _copy(network)
            own.calculate_dependent_values()
        except MemoryError:
            raise
        except Exception as error:  # Damage shows as any error of PyPSA's, or of the libraries below it.
            raise InputError(
                f"{source} is damaged, or is no network that PyPSA can use ({str(error)[:200]}). "
                "Correct it, or write it again with `export_to_netcdf`."
            ) from error
        yield own, source


def _copy(network: Any) -> Any:
    """Without the optimisation model, which is large, and with which PyPSA refuses to copy."""
    model, network._model = network._model, None
    try:
        return copy.deepcopy(network)
    finally:
        network._model = model


@contextmanager
def _quiet() -> Iterator[None]:
    levels = {logger: logger.level for logger in map(logging.getLogger, ("pypsa", "linopy"))}
    try:
        for logger in levels:
            logger.setLevel(logging.CRITICAL)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
