"""New Zealand's full market, from vSPD's files. Run it on idle cores.

python benchmarks/real.py day NRSL_202502261200.gdx [--periods 48] [-- OPTIONS FOR drmodel run]
python benchmarks/real.py consumers GDX...                         20 other consumers, and their gaps
"""

import os
import subprocess
import sys
import warnings
from pathlib import Path
from statistics import median
from typing import Annotated, Any

import make_cases
import typer
from speed import HERE, timed_run, using

import linopy_dr
from linopy_dr.case import save_case, select_scenarios

SMELTER = ["--consumer", "TWI2201", "--value", "450", "--max-load", "600", "--max-ilr", "200"]
SMELTER += ["--firm-load", "100"]
app = typer.Typer(help=__doc__, add_completion=False, rich_markup_mode=None)


def import_smelter(gdx: Path) -> None:
    """Write nz.nc, and compile the kernels that it needs."""
    for command in (
        ["import", str(gdx), *SMELTER, "--out", "nz.nc"],
        ["import", str(gdx), *SMELTER, "--times", "12:30-13:30", "--out", "few.nc"],
        ["run", "few.nc"],
    ):
        subprocess.run([sys.executable, "-m", "linopy_dr", *command], check=True, capture_output=True)


def measured(name: str, case: str | Path, options: list[str]) -> tuple[dict[str, Any], float]:
    before = os.times()
    figures, seconds, megabytes = timed_run(case, options)
    busy = sum(os.times()[2:4]) - sum(before[2:4])  # Windows does not count its children's time.
    profit, bound = figures["expected_profit"], figures["bound"]
    figures["gap"] = None if bound is None else (bound - profit) / max(abs(bound), 1)
    proof = "no bound" if bound is None else f"bound {bound:,.0f}, gap {figures['gap']:.2%}"
    print(
        f"{name}: {profit:,.0f} $/h, {proof}, {seconds:.1f} s, {busy:.0f} s of processor time, "
        f"{megabytes:,.0f} MB",
        flush=True,
    )
    return figures, seconds


@app.command()
def day(
    gdx: Path,
    options: Annotated[list[str] | None, typer.Argument()] = None,
    periods: int = 48,
    samples: int = 20,
) -> None:
    gdx = gdx.resolve()
    with using(HERE):
        import_smelter(gdx)
        forecast = linopy_dr.load_case("nz.nc")
        forecast = select_scenarios(forecast, forecast.scenario.values[:periods])
        save_case(linopy_dr.make_scenarios(forecast, samples=samples, demand_error=0.02), Path("day.nc"))
        measured(f"{periods} periods of {samples} scenarios", "day.nc", options or [])


@app.command()
def consumers(files: list[Path], periods: int = 4, seed: int = 1, time_limit: float = 300) -> None:
    files = [file.resolve() for file in files]
    with using(HERE):
        make_cases.real(files, Path(), periods, seed)
        runs = [
            measured(case.stem, case, ["--time-limit", str(time_limit)])
            for case in sorted(Path().glob("*.nc"))
        ]
    gaps = [float("inf") if figures["gap"] is None else figures["gap"] for figures, _ in runs]
    print(f"Median gap {median(gaps):.2%}, worst {max(gaps):.2%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", linopy_dr.DrmodelWarning)
    app()
