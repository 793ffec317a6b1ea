"""Run price-map beside the strengthened MIP, on HiGHS and on SCIP, under one time limit.

    python benchmarks/compare_formulations.py CASE --time-limit 60 --plot docs/images/formulations.png

Each size takes scenarios spread evenly over the case. The table goes to standard output, as Markdown.
"""

import argparse
import sys
import warnings
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
import xarray as xr
from linopy import available_solvers
from matplotlib.figure import Figure

import linopy_dr
from linopy_dr.runtime.writing import atomic_path

METHODS = {
    "price-map": ("price-map", "highs"),
    "strengthened, HiGHS": ("strengthened", "highs"),
    "strengthened, SCIP": ("strengthened", "scip"),
}
# Tables V and VII of Habibian et al.: other scenarios, Gurobi or CPLEX, and one hour.
PAPER_GAP = {2: 0.0, 4: 0.0, 6: 0.1201, 8: 0.3361}
SMALLEST_SHOWN = 1e-5


def measure(case: xr.Dataset, size: int, method: str, time_limit: float) -> dict[str, object]:
    formulation, solver = METHODS[method]
    chosen = case.scenario.values[np.linspace(0, case.sizes["scenario"] - 1, size).round().astype(int)]
    began = perf_counter()
    try:
        found = linopy_dr.solve(
            case,
            formulation=formulation,
            solver=solver,
            scenarios=list(chosen),
            time_limit=time_limit,
            cache=False,
        ).attrs
    except linopy_dr.NoSolutionError:
        found = {}
    profit, bound, solver_gap = (
        np.nan if found.get(key) is None else found[key] for key in ("expected_profit", "bound", "solver_gap")
    )
    row = {
        "scenarios": size,
        "method": method,
        "seconds": perf_counter() - began,
        "profit": profit,
        "bound": bound,
        "solver_gap": solver_gap,
    }
    return row | {"gap": (bound - profit) / max(abs(bound), 1)}


def table(results: pd.DataFrame) -> str:
    def shown(value: float, form: str) -> str:
        return "none" if np.isnan(value) else format(value, form)

    lines = [
        "| Scenarios | Method | Seconds | Replayed profit | Bound | Gap | Solver's gap |",
        "|---|---|---|---|---|---|---|",
    ]
    for size, rows in results.groupby("scenarios"):
        for row in rows.to_dict("records"):
            figures = (shown(row["profit"], ",.0f"), shown(row["bound"], ",.0f"), shown(row["gap"], ".3%"))
            own = "" if row["method"] == "price-map" else shown(row["solver_gap"], ".2%")
            lines.append(
                f"| {size} | {row['method']} | {row['seconds']:.1f} | {' | '.join(figures)} | {own} |"
            )
        if size in PAPER_GAP:
            lines.append(f"| {size} | the paper | up to 3,600 | | | | {PAPER_GAP[size]:.0%} |")
    return "\n".join(lines)


def plot(results: pd.DataFrame, time_limit: float, path: Path) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    times, gaps = figure.subplots(1, 2)
    for (method, rows), marker in zip(results.groupby("method", sort=False), "os^", strict=False):
        (line,) = times.plot(rows.scenarios, rows.seconds, marker=marker, label=method)
        gaps.plot(
            rows.scenarios, 100 * rows.gap.clip(lower=SMALLEST_SHOWN), marker=marker, color=line.get_color()
        )
        lost = rows.scenarios[rows.gap.isna()]
        gaps.plot(lost, np.full(lost.size, 100), marker, color=line.get_color(), fillstyle="none")
    paper = 100 * pd.Series(PAPER_GAP).clip(lower=SMALLEST_SHOWN)
    gaps.plot(paper.index, paper, "x:", color="grey", label="the paper, after an hour")
    times.axhline(time_limit, color="grey", linewidth=0.8, linestyle="--", label="time limit")
    times.set(title="Wall time", ylabel="seconds")
    gaps.set(title="Proven gap (hollow: no stacks or no bound)", ylabel="%")
    for axes in (times, gaps):
        axes.set(xscale="log", yscale="log", xlabel="scenarios")
        axes.set_xticks(results.scenarios.unique(), [str(size) for size in results.scenarios.unique()])
        axes.tick_params(axis="x", which="minor", bottom=False)
        axes.yaxis.set_major_formatter("{x:g}")
    figure.legend(loc="outside lower center", ncols=5, frameon=False, fontsize="small")
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("case")
    parser.add_argument("--sizes", type=int, nargs="+", default=[1, 2, 4, 8, 72])
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", linopy_dr.DrmodelWarning)
    case = linopy_dr.load_case(arguments.case)
    linopy_dr.solve("four-node", cache=False)  # Compiles and imports outside the timings.
    rows = []
    for size in (size for size in arguments.sizes if size <= case.sizes["scenario"]):
        for method in (name for name, (_, solver) in METHODS.items() if solver in available_solvers):
            rows.append(measure(case, size, method, arguments.time_limit))
            print(rows[-1], file=sys.stderr, flush=True)
    results = pd.DataFrame(rows)
    print(table(results))
    if arguments.plot:
        plot(results, arguments.time_limit, arguments.plot)


if __name__ == "__main__":
    main()
