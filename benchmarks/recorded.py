"""Check today's results against recorded ones, on cases that between them take every path of the engine.

python benchmarks/recorded.py [NAME...]            solve and compare; by default every case
python benchmarks/recorded.py [NAME...] --record   write recorded.json
python benchmarks/recorded.py --list

No time limit binds, so each run stops on its gap or its work limit and can be repeated. A result holds if
its profit is no more than the recorded gap below the recorded profit, neither run's profit beats the
other's bound, and the gap has not grown by half. Cases from `--data` are left out where it is absent.
"""

import json
import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from time import process_time
from typing import Annotated, Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pandas as pd
import typer
import xarray as xr

import linopy_dr
from linopy_dr.case import case_from_tables, select_scenarios

HERE = Path(__file__).resolve().parent
RECORD = HERE / "recorded.json"
FOUR_NODE = HERE.parent / "tests/fixtures/cases"
DEFAULT_GAP = 0.0005
NO_TIME_LIMIT = 1e5
Figures = dict[str, Any]
Benchmark = tuple[Callable[[], xr.Dataset | Path | str], dict[str, Any]]


def edited(folder: Path, **more: Any) -> xr.Dataset:
    """A folder of tables, with more settings, and more rows for any table."""
    tables = {file.stem: pd.read_csv(file, dtype=str, keep_default_na=False) for file in folder.glob("*.csv")}
    settings = dict(tables["settings"].values) | more.pop("settings", {})
    for name, rows in more.items():
        tables[name] = pd.concat([tables.get(name), pd.DataFrame(rows).astype(str)], ignore_index=True)
    return case_from_tables(tables | {"settings": settings})


def smelter(gdx: Path, times: str) -> xr.Dataset:
    return linopy_dr.import_gdx(
        gdx, consumer="TWI2201", value=450, max_load=600, max_ilr=200, firm_load=100, times=times
    )


def real_day(gdx: Path) -> xr.Dataset:
    forecast = smelter(gdx, "12:30-13:00")
    forecast = select_scenarios(forecast, forecast.scenario.values[:2])
    return linopy_dr.make_scenarios(forecast, samples=4, demand_error=0.02)


def benchmarks(data: Path) -> dict[str, Benchmark]:
    five, cases, gdx = FOUR_NODE / "four-node-5", data / "cases", data / "vspd/NRSL_202502261200.gdx"
    risk = {"risk_weight": 0.8, "risk_tail": 0.3}
    rival = [{"node": "NI751", "value": 400, "max_load": 120, "max_ilr": 70, "firm_load": 15}]
    potlines = [
        {"node": "TWI2201", "quantity": width, "value": 380, "all_or_nothing": int(width == 125)}
        for width in (100, 125, 125, 125, 125)
    ]
    cap = [{"node": "TWI2201", "kind": "cap", "quantity": 200, "strike": 300}]

    def plain(source: Path | str, **options: Any) -> Benchmark:
        return lambda: source, options

    found = {name: plain(name) for name in ("single-node", "four-node", "four-node-96", "two-island", "day")}
    found |= {name: plain(FOUR_NODE / name) for name in ("four-node-5", "four-node-30", "two-sites-4")}
    found |= {
        "four-node-risk": plain(five, **risk),
        "four-node-published": plain(five, as_published=True),
        "four-node-mip": plain(five, formulation="strengthened"),
        "four-node-widths": (lambda: edited(five, settings={"min_tranche": 4}), {}),
        "four-node-unlinked": (lambda: edited(five, settings={"ilr_linked": 0}), {}),
        "two-sites-risk": plain(FOUR_NODE / "two-sites-4", **risk),
    }
    if not data.is_dir():
        return found
    names = ("one-node", "nz-8", "nz-24-mill", "nz-72", "nz-72-tight", "rts-creep", "rts-day")
    found |= {name: plain(cases / name) for name in names}
    return found | {
        "nz-8-blocks": (lambda: edited(cases / "nz-8", utility=potlines), {}),
        "nz-8-cap": (lambda: edited(cases / "nz-8", contracts=cap), {}),
        "nz-8-two-sites": (lambda: edited(cases / "nz-8", consumer=rival), {}),
        "real-4": (lambda: smelter(gdx, "12:30-14:00"), {}),
        "real-day": (lambda: real_day(gdx), {}),
    }


def measure(benchmark: Benchmark) -> Figures:
    make, options = benchmark
    case = linopy_dr.load_case(make())
    began = process_time()
    figures = linopy_dr.solve(case, time_limit=NO_TIME_LIMIT, cache=False, **options).attrs
    bound = figures["bound"]
    return {
        "profit": round(figures["risk_adjusted_profit"], 4),
        "bound": None if bound is None else round(bound, 4),
        "processor_seconds": round(process_time() - began, 1),
    }


def gap_of(figures: Figures) -> float:
    bound = figures["bound"]
    return float("inf") if bound is None else (bound - figures["profit"]) / max(abs(bound), 1)


def faults(now: Figures, then: Figures, is_published: bool) -> list[str]:
    """The paper's model bounds less than what stacks can earn, so there a profit may beat a bound."""
    rounding = 1e-3 + 1e-7 * abs(then["profit"])
    allowed = max(gap_of(then), DEFAULT_GAP)
    found = []
    if now["profit"] < then["profit"] - min(allowed, 0.02) * max(abs(then["profit"]), 1):
        found.append("less profit")
    if gap_of(now) > 1.5 * allowed:
        found.append("wider gap")
    for bound, profit in ((now["bound"], then["profit"]), (then["bound"], now["profit"])):
        if bound is not None and profit > bound + rounding and not is_published:
            found.append("a bound is beaten")
    return found


def main(
    names: Annotated[list[str] | None, typer.Argument()] = None,
    record: bool = False,
    list_: Annotated[bool, typer.Option("--list")] = False,
    data: Path = HERE.parents[1] / "shared",
) -> None:
    known = benchmarks(data)
    recorded = json.loads(RECORD.read_text(encoding="utf-8")) if RECORD.exists() else {}
    if list_:
        print(*(f"{name}: {recorded[name]['processor_seconds']} s" for name in recorded), sep="\n")
        return
    measure(known["four-node"])  # This loads the kernels, and compiles them if need be.
    has_failed = False
    for name in names or known:
        now = measure(known[name])
        then = recorded[name] = now if record else recorded[name]
        found = faults(now, then, known[name][1].get("as_published", False))
        has_failed |= bool(found)
        print(
            f"{name}: {now['profit']:,.2f} ({then['profit']:,.2f} recorded), "
            f"gap {gap_of(now):.3%} ({gap_of(then):.3%}), "
            f"{now['processor_seconds']} s of processor time ({then['processor_seconds']}): "
            f"{', '.join(found) or 'holds'}",
            flush=True,
        )
        if record:
            lines = (f"  {json.dumps(each)}: {json.dumps(figures)}" for each, figures in recorded.items())
            RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
    sys.exit(has_failed)


if __name__ == "__main__":
    warnings.simplefilter("ignore", linopy_dr.DrmodelWarning)
    typer.run(main)
