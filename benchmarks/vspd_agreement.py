"""Compare the full market's prices with vSPD's own results.

    python benchmarks/vspd_agreement.py FOLDER

Every GDX file in or under FOLDER is compared, if it has results: vSPD's NodeResults, IslandResults and
SummaryResults in `results/`, or NAME.prices.csv and NAME.reserve.csv beside it, in the form that
`drmodel clear` writes. Exits 1 if a price at a node with load or output, or a reserve price, is off by over
$0.01.
"""

import argparse
import sys
from pathlib import Path
from time import perf_counter

import pandas as pd
import xarray as xr

import linopy_dr
from linopy_dr.solving.simulation import price_tables
from linopy_dr.sources.vspd import import_gdx

TOLERANCE = 0.01
CHECKED = ("Nodes with load or output", "FIR price", "SIR price")
# A line to these nodes is exactly at the end of a loss segment, so any price in a range of $0.04 is correct.
NOT_UNIQUE = [("2023-07-31T12:50", "KIN0112"), ("2023-07-31T12:50", "KIN0112 KIN0")]


def published(gdx: Path, table: str, scenarios: pd.Index) -> pd.DataFrame:
    results = pd.read_csv(gdx.parent / "results" / f"{gdx.stem}_{table}Results_TP.csv")
    results["scenario"] = pd.to_datetime(results.DateTime, format="%d-%b-%Y %H:%M").dt.strftime(
        "%Y-%m-%dT%H:%M"
    )
    return results[results.scenario.isin(scenarios)]


def has_results(gdx: Path) -> bool:
    in_full = gdx.parent / "results" / f"{gdx.stem}_NodeResults_TP.csv"
    return in_full.exists() or gdx.with_suffix(".prices.csv").exists()


def price_errors(gdx: Path, cleared: xr.Dataset) -> dict[str, pd.Series]:
    """As `errors`, for a file that has only its prices."""
    energy, reserve = (
        (theirs.price - ours.set_index(theirs.index.names).price.reindex(theirs.index))
        .abs()
        .fillna(float("inf"))
        for theirs, ours in zip(
            (
                pd.read_csv(gdx.with_suffix(".prices.csv"), index_col=[0, 1]),
                pd.read_csv(gdx.with_suffix(".reserve.csv"), index_col=[0, 1, 2]),
            ),
            price_tables(cleared),
            strict=True,
        )
    )
    tied = energy.index.isin(NOT_UNIQUE)
    by_class = {f"{name} price": reserve.xs(name, level="reserve_class") for name in ("FIR", "SIR")}
    return {CHECKED[0]: energy[~tied], **by_class, "Prices known not to be unique": energy[tied]}


def errors(gdx: Path, case: xr.Dataset, cleared: xr.Dataset) -> dict[str, pd.Series]:
    """The absolute difference from each published figure. A price that we lack counts as infinitely wrong."""
    if gdx.with_suffix(".prices.csv").exists():
        return price_errors(gdx, cleared)
    scenarios = case.indexes["scenario"]
    nodes = published(gdx, "Node", scenarios).set_index(["scenario", "Node"])
    ours = cleared.node_price.to_series().reindex(nodes.index)
    error = (ours - nodes["Price ($/MWh)"]).abs()
    bidding = case.offer_quantity.sel(kind="consumption").notnull().any("tranche")
    bid_nodes = case.unit_node.where(bidding).to_series().dropna().droplevel("unit")
    active = (
        (nodes["Generation (MW)"] != 0)
        | (nodes["Load (MW)"] != 0)
        | nodes.index.isin(list(bid_nodes.items()))
    )
    found = {CHECKED[0]: error[active].fillna(float("inf"))}

    islands = published(gdx, "Island", scenarios).set_index(["scenario", "Island"])
    for name in ("FIR", "SIR"):
        price = (
            cleared.island_reserve_price.sel(reserve_class=name).transpose("scenario", "island").to_series()
        )
        found[f"{name} price"] = (
            (price.reindex(islands.index) - islands[f"{name} Price ($/MWh)"]).abs().fillna(float("inf"))
        )
    found["Other live nodes"] = error[~active].dropna()

    cost = 0.0
    for kind, name in {"generation": "generation", "reserve": "reserve", "ilr": "market_ilr"}.items():
        paid = cleared[name].rename(offer_tranche="tranche") * case.offer_price.sel(kind=kind, drop=True)
        cost += paid.sum([dim for dim in paid.dims if dim != "scenario"]).to_series()
    found["Cost of cleared offers, $/h"] = (
        cost - published(gdx, "Summary", scenarios).set_index("scenario").SystemCost
    ).abs()
    return found


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    files = list(filter(has_results, sorted(options.folder.rglob("*.gdx"))))
    if not files:
        parser.error(f"{options.folder} has no GDX file with results")

    parts = []
    for gdx in files:
        began = perf_counter()
        case = import_gdx(gdx)
        imported = perf_counter()
        cleared = linopy_dr.clear(case, jobs=options.jobs)
        seconds = f"imported in {imported - began:.1f} s, cleared in {perf_counter() - imported:.1f} s"
        parts.append(errors(gdx, case, cleared))
        worst = max(parts[-1][name].max() for name in CHECKED)
        print(f"{gdx.name}: {case.sizes['scenario']} periods, off by {worst:.5f}, {seconds}", flush=True)

    names = dict.fromkeys(name for part in parts for name, error in part.items() if len(error))
    pooled = {name: pd.concat([part[name] for part in parts if name in part]) for name in names}
    print(f"\n| Figure | Compared | Largest error | Off by over {TOLERANCE} |\n|---|---|---|---|")
    for name, error in pooled.items():
        print(f"| {name} | {len(error):,} | {error.max():.5f} | {(error > TOLERANCE).sum():,} |")
    return int(any((pooled[name] > TOLERANCE).any() for name in CHECKED))


if __name__ == "__main__":
    sys.exit(main())
