"""Try a NetCDF file in another process first. Some damage makes its library loop for ever, or crash."""

import os
import subprocess
import sys
from contextlib import suppress

import psutil

from linopy_dr.errors import InputError

# In processor time, so that a busy machine or a slow disk does not count. A sound file takes under a second.
SECONDS, SECONDS_PER_BYTE = 10.0, 1e-7
READ_LABELS = """
import sys, netCDF4
with netCDF4.Dataset(sys.argv[1]) as file:
    vars(file), [(vars(each), each.dtype is str and each[:]) for each in file.variables.values()]
"""
PYTHON_ERROR = 1  # which the real reader will meet too, and explain


def probe_netcdf(source: str | os.PathLike[str]) -> None:
    path = os.path.abspath(os.path.expanduser(source))
    if not (os.path.isfile(path) and path.lower().endswith(".nc")):
        return
    allowed = SECONDS + SECONDS_PER_BYTE * os.path.getsize(path)
    process = psutil.Popen([sys.executable, "-P", "-c", READ_LABELS, path], stderr=subprocess.DEVNULL)
    try:
        while process.poll() is None and _seconds_used(process) < allowed:
            with suppress(subprocess.TimeoutExpired):
                process.communicate(timeout=0.2)
        if process.poll() not in (0, PYTHON_ERROR):
            raise InputError(
                f"{source} is damaged: the NetCDF library cannot finish reading it. Get a whole copy."
            )
    finally:
        for each in _family(process):
            with suppress(psutil.Error):
                each.kill()
        process.communicate()


def _family(process: psutil.Popen) -> list[psutil.Process]:
    """On Windows, an environment's Python is a launcher, whose child does the work."""
    with suppress(psutil.Error):
        return [*process.children(), process] if process.poll() is None else []
    return []


def _seconds_used(process: psutil.Popen) -> float:
    with suppress(psutil.Error):
        return sum(each.cpu_times().user for each in _family(process))
    return 0.0
