"""Profit, bound, gap, peak memory and wall time of `drmodel run`, for each case given.

python benchmarks/speed.py CASE... [-- OPTIONS FOR drmodel run]

Wall time is that of the whole command with no cached maps, start-up included. The yardstick is the time
that HiGHS takes to clear each of the case's scenarios once, cold, on one thread, measured in the same run.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir, contextmanager, suppress
from pathlib import Path
from statistics import median
from time import perf_counter, sleep
from typing import Any
from unittest.mock import patch

import psutil

from linopy_dr import load_case
from linopy_dr.case import save_case
from linopy_dr.lp.highs import Highs
from linopy_dr.market.model import Market
from linopy_dr.market.model_files import ModelFiles

HERE = Path(__file__).resolve().parents[1]
COLUMNS = [
    "Case",
    "Expected profit",
    "Bound",
    "Gap",
    "Memory, MB",
    "Wall time, s",
    "Yardstick, s",
    "Yardsticks",
]


@contextmanager
def using(checkout: Path) -> Iterator[None]:
    """Commands run with this checkout's code, in an empty folder."""
    with (
        tempfile.TemporaryDirectory() as folder,
        chdir(folder),
        patch.dict(os.environ, PYTHONPATH=str(checkout)),
    ):
        yield


def yardstick(case: Path) -> float:
    seconds = 0.0
    for program in Market(load_case(case), ModelFiles()).programs:
        highs = Highs(program)
        began = perf_counter()
        highs.run()
        seconds += perf_counter() - began
    return seconds


def timed_run(case: Path | str, options: list[str]) -> tuple[dict[str, Any], float, float]:
    """The command's figures, its wall time, and the peak memory of it and its children together."""
    command = [sys.executable, "-m", "linopy_dr", "run", str(case), "--json", "--no-cache", *options]
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        began, peak = perf_counter(), 0
        process = psutil.Popen(command, stdout=output, stderr=errors)
        while process.poll() is None:
            with suppress(psutil.Error):
                children = process.children(recursive=True) if "--jobs" in options else []
                peak = max(peak, sum(each.memory_info().rss for each in [process, *children]))
            sleep(0.02)
        seconds = perf_counter() - began
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            raise subprocess.SubprocessError(f"{case}: exit status {process.returncode}\n{errors.read()}")
        return json.load(output), seconds, peak / 1e6


def main(arguments: list[str]) -> None:
    split = arguments.index("--") if "--" in arguments else len(arguments)
    cases, options = arguments[:split], arguments[split + 1 :]
    if not cases or cases[0] in ("-h", "--help"):
        sys.exit(__doc__)
    timed_run("four-node", ["--gap", "0"])  # The first run after an install compiles the kernels.
    print(f"| {' | '.join(COLUMNS)} |\n|---{'|--:' * (len(COLUMNS) - 1)}|")
    gaps = []
    for source in cases:
        with tempfile.TemporaryDirectory() as folder:
            case = Path(folder) / "case.nc"
            save_case(load_case(source), case)
            figures, seconds, megabytes = timed_run(case, options)
            unit = yardstick(case)
        profit, bound = figures["risk_adjusted_profit"], figures["bound"]  # With no weight, the mean.
        proof = ["none", "none"]
        if bound is not None and profit is not None:
            gaps.append((bound - profit) / max(abs(bound), 1))
            proof = [f"{bound:,.2f}", f"{gaps[-1]:.3%}"]
        times = [f"{seconds:.1f}", f"{unit:.2f}", f"{seconds / unit:,.1f}"]
        row = [
            Path(source).stem,
            "none" if profit is None else f"{profit:,.2f}",
            *proof,
            f"{megabytes:,.0f}",
            *times,
        ]
        print(f"| {' | '.join(row)} |", flush=True)
    if len(gaps) > 1:
        print(f"\nMedian gap {median(gaps):.3%}, worst {max(gaps):.3%}")


if __name__ == "__main__":
    main(sys.argv[1:])
