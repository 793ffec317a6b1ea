"""Solve many seeded cases drawn from RTS-GMLC and New Zealand data, and list whatever goes wrong.

python benchmarks/soak.py CASES                           seeds 0 to 1099
python benchmarks/soak.py CASES --first 300 --count 50    a range of them
python benchmarks/soak.py CASES --seed 317 --save FOLDER  one again, keeping its case

Times and the time limit are in processor seconds, so that a busy machine gives the same list.
"""

import math
import traceback
import warnings
from collections import Counter
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from statistics import median
from time import process_time
from typing import Annotated, Any
from unittest.mock import patch

import numpy as np
import typer
import xarray as xr

from linopy_dr import load_case, solve
from linopy_dr.case import save_case, select_scenarios
from linopy_dr.errors import DrmodelWarning

GAP = 0.0005
NZ_SHARE = 0.12
RTS_DAYS, RTS_HOURS = 20, 24
FAULTS = ("crash", "above bound", "below truthful", "open gap", "slow")


@dataclass
class Run:
    seconds: float
    gap: float = 0.0
    faults: dict[str, str] = field(default_factory=dict)


@cache
def source(folder: Path) -> xr.Dataset:
    return load_case(folder)


def draw(cases: Path, seed: int) -> tuple[xr.Dataset, str]:
    """A seed's case, and a line that describes it."""
    random = np.random.default_rng(seed)
    is_nz = random.random() < NZ_SHARE
    name, market = (_new_zealand if is_nz else _rts)(cases, random)
    node = str(random.choice(market.node.values[market.demand.mean("scenario").values > 10]))
    if scarce := bool(random.random() < 0.4):
        added = random.integers(10, 32) * 10 if is_nz else random.integers(10, 60) * 10
        in_island = market.island == market.node_island.sel(node=node).item()
        market = market.assign(reserve_requirement=market.reserve_requirement + added * in_island)

    most = float(random.integers(5, 41) * 10)
    # Half of the values are near the going price, where the profit is small and many stacks nearly tie.
    spread = random.uniform(0.8, 1.25) if random.random() < 0.5 else random.uniform(1.25, 4)
    site = {
        "site_value": round(_going_price(market) * spread, int(random.integers(3))),
        "site_max_load": most,
        "site_max_ilr": round(most * random.choice([0, 0.2, 0.375, 0.5, 0.8])),
        "site_firm_load": round(most * random.choice([0, 0.125, 0.25])),
    }
    bid_tranches, ilr_tranches = [(10, 3), (10, 3), (5, 2), (2, 1)][random.integers(4)]
    case = market.assign({key: xr.full_like(market[key], value) for key, value in site.items()})
    case = case.assign(max_bid_tranches=float(bid_tranches), max_ilr_tranches=float(ilr_tranches))
    case = case.assign_coords(site=np.array([node], dtype=object))
    about = ", ".join(f"{key.removeprefix('site_')} {value}" for key, value in site.items())
    about += f", {bid_tranches} and {ilr_tranches} tranches" + ", scarce reserve" * scarce
    return load_case(case), f"{name} x {case.sizes['scenario']}, node {node}, {about}"


def _rts(cases: Path, random: np.random.Generator) -> tuple[str, xr.Dataset]:
    """One hour on several days, or several forecast errors of one hour."""
    name = str(random.choice(["rts-past-actual", "rts-past-forecast", "rts-creep"], p=[0.45, 0.4, 0.15]))
    whole = source(cases / name)
    days = np.sort(random.choice(RTS_DAYS, random.choice([2, 3, 4, 6, 8, 12, 20]), replace=False))
    chosen = days if name == "rts-creep" else days * RTS_HOURS + random.integers(RTS_HOURS)
    return name, select_scenarios(whole, whole.scenario.values[chosen])


def _new_zealand(cases: Path, random: np.random.Generator) -> tuple[str, xr.Dataset]:
    whole = source(cases / "nz-72")
    chosen = np.sort(random.choice(whole.scenario.values, random.integers(2, 9), replace=False))
    return "nz-72", select_scenarios(whole, chosen)


def _going_price(case: xr.Dataset) -> float:
    """The median over scenarios of the offer that meets demand, with the network left out."""
    price, quantity = (
        case[f"offer_{part}"].sel(kind="generation").fillna(0).transpose("scenario", ...).values
        for part in ("price", "quantity")
    )
    marginal = []
    for offers, sizes, demand in zip(price, quantity, case.demand.sum("node").values, strict=True):
        order = np.argsort(offers, axis=None)
        marginal.append(np.interp(demand, sizes.ravel()[order].cumsum(), offers.ravel()[order]))
    return max(float(np.median(marginal)), 15.0)


def run(case: xr.Dataset, time_limit: float) -> Run:
    began = process_time()
    try:
        with warnings.catch_warnings(), patch("linopy_dr.runtime.clock.monotonic", process_time):
            warnings.simplefilter("error", RuntimeWarning)
            warnings.simplefilter("ignore", DrmodelWarning)
            found = solve(case, time_limit=time_limit, gap=GAP, jobs=1, cache=False).attrs
    except Exception:
        return Run(process_time() - began, faults={"crash": traceback.format_exc(limit=-3)})
    seconds = process_time() - began
    return Run(seconds, found["gap"], _faults(found) | ({"slow": ""} if seconds > time_limit else {}))


def _faults(found: dict[str, Any]) -> dict[str, str]:
    profit, truthful, bound = found["expected_profit"], found["truthful_profit"], found["bound"]
    rounding = 1e-6 * max(abs(bound), 1)
    checks = {
        "above bound": max(profit, truthful, found["objective"]) > bound + rounding,
        "below truthful": profit < truthful - rounding,
        "open gap": found["status"] != "optimal",
    }
    figures = f"truthful {truthful:.3f}, profit {profit:.3f}, objective {found['objective']:.3f}"
    return {fault: f"{figures}, bound {bound:.3f}" for fault, failed in checks.items() if failed}


def main(
    cases: Annotated[Path, typer.Argument(help="The folder that holds rts-* and nz-72.")],
    first: int = 0,
    count: int = 1100,
    seed: Annotated[list[int] | None, typer.Option(help="Run only this seed. May be repeated.")] = None,
    time_limit: float = 5.0,
    save: Annotated[Path | None, typer.Option(help="Keep the cases that are listed here.")] = None,
) -> None:
    run(load_case("four-node"), math.inf)  # Compiling is not a slow run.
    runs = []
    for each in seed or range(first, first + count):
        case, about = draw(cases, each)
        runs.append(done := run(case, time_limit))
        if done.faults or seed:
            print(f"seed {each}: {', '.join(done.faults) or 'fine'}; {done.seconds:.1f} s; {about}")
            print("   ", next(iter(done.faults.values()), "") or f"gap {done.gap:.3%}", flush=True)
            if save is not None:
                save.mkdir(parents=True, exist_ok=True)
                save_case(case, save / f"soak-{each}.nc")
    counts = Counter(fault for done in runs for fault in done.faults)
    seconds = [done.seconds for done in runs]
    print(f"{len(runs)} cases: " + ", ".join(f"{counts[fault]} {fault}" for fault in FAULTS))
    print(f"Seconds: median {median(seconds):.2f}, longest {max(seconds):.1f}, in all {sum(seconds):.0f}")
    print(f"Widest gap: {max(done.gap for done in runs):.3%}")
    raise typer.Exit(1 if counts["crash"] or counts["above bound"] else 0)


if __name__ == "__main__":
    typer.run(main)
