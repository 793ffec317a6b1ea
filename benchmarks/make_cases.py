"""Make the larger benchmark cases from New Zealand data that is not ours to ship.

python benchmarks/make_cases.py paper NRSL_202502261200.gdx FOLDER   nz-72, nz-8, nz-72-tight and nz-24-mill
python benchmarks/make_cases.py sites NRSL_202502261200.gdx FOLDER   20 consumers at ten large loads
python benchmarks/make_cases.py real GDX... FOLDER                   20 consumers in the full market
python benchmarks/make_cases.py tight CASE FOLDER                    every sixth period, short of reserve
python benchmarks/make_cases.py many CASE FOLDER                     ten perturbed copies of each scenario
"""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
import xarray as xr

from linopy_dr import clear, load_case
from linopy_dr.case import save_case, select_scenarios
from linopy_dr.sources.vspd import import_gdx

LARGE_LOADS = ["GLN0331", "KIN0113", "WHI0111", "EDG0331", "ASB0661"]
LARGE_LOADS += ["KAW0111", "TWI2201", "PEN0331", "ISL0661", "HAM0331"]
app = typer.Typer(help=__doc__, add_completion=False, rich_markup_mode=None)


@app.command()
def paper(gdx: Path, folder: Path) -> None:
    """A smelter and a mill in the paper's market, with every period of the file as a scenario."""
    rules: dict[str, Any] = {"market": "paper", "max_bid_tranches": 10, "max_ilr_tranches": 3}
    smelter = import_gdx(
        gdx, consumer="TWI2201", value=380, max_load=600, max_ilr=200, firm_load=100, **rules
    )
    mill = import_gdx(gdx, consumer="KAW0112", value=400, max_load=120, max_ilr=70, firm_load=15, **rules)

    def short_of_reserve(case: xr.Dataset, island: str, added: float) -> xr.Dataset:
        return case.assign(reserve_requirement=case.reserve_requirement + added * (case.island == island))

    folder.mkdir(parents=True, exist_ok=True)
    for name, case in {
        "nz-72": smelter,
        "nz-8": select_scenarios(smelter, smelter.scenario.values[::9]),
        "nz-72-tight": short_of_reserve(smelter, "SI", 300),
        "nz-24-mill": short_of_reserve(select_scenarios(mill, mill.scenario.values[1::3]), "NI", 140),
    }.items():
        save_case(load_case(case), folder / f"{name}.nc")


@app.command()
def sites(gdx: Path, folder: Path, seed: int = 1) -> None:
    """Every third period, with a drawn value and limits, and the consumer's island short of reserve."""
    random = np.random.default_rng(seed)
    folder.mkdir(parents=True, exist_ok=True)
    for node in LARGE_LOADS:
        whole = import_gdx(gdx, market="paper", consumer=node, value=400)
        for variant in "ab":
            case = select_scenarios(whole, whole.scenario.values[random.integers(3) :: 3])
            most = float(random.integers(8, 25) * 10)
            for name, value in {
                "site_value": random.integers(30, 61) * 10,
                "site_max_load": most,
                "site_max_ilr": round(most * random.uniform(0.3, 0.8)),
                "site_firm_load": round(most * random.uniform(0.05, 0.25)),
            }.items():
                case[name] = xr.full_like(case[name], value)
            island = case.node_island.sel(node=node).item()
            added = random.integers(10, 23) * 10 if island == "NI" else random.integers(24, 35) * 10
            case["reserve_requirement"] = case.reserve_requirement + added * (case.island == island)
            save_case(load_case(case), folder / f"{node}-{variant}.nc")


@app.command()
def real(files: list[Path], folder: Path, periods: int = 4, seed: int = 1) -> None:
    """Each large load twice, on the files in turn, with a drawn value and limits, in a few even periods."""
    random = np.random.default_rng(seed)
    folder.mkdir(parents=True, exist_ok=True)
    for number, node in enumerate(2 * LARGE_LOADS):
        gdx = files[(number + number // len(LARGE_LOADS)) % len(files)]
        most = float(random.integers(8, 25) * 10)
        ilr, firm = round(most * random.uniform(0.3, 0.8)), round(most * random.uniform(0.05, 0.25))
        case = import_gdx(gdx, consumer=node, value=1, max_load=most, max_ilr=ilr, firm_load=firm)
        chosen = np.unique(np.linspace(0, case.sizes["scenario"] - 1, periods).astype(int))
        case = select_scenarios(case, case.scenario.values[chosen])
        # Near the going price, or the plant would simply run flat out or not at all.
        price = float(clear(case).node_price.sel(node=node).mean())
        case["site_value"] = xr.full_like(case.site_value, round(10 + price * random.uniform(1.1, 1.8)))
        save_case(load_case(case), folder / f"{node}-{gdx.stem}.nc")


@app.command()
def tight(case: str, folder: Path, added: float = 350) -> None:
    """Every sixth period of a case in the full market, with more MW of manual risk in the South Island."""
    whole = load_case(case)
    part = select_scenarios(whole, whole.scenario.values[::6])
    is_raised = part.risk == "manual SI"
    folder.mkdir(parents=True, exist_ok=True)
    save_case(
        load_case(part.assign(risk_offset=part.risk_offset + added * is_raised)),
        folder / f"{Path(case).stem}-tight.nc",
    )


@app.command()
def many(case: str, folder: Path, copies: Annotated[int, typer.Option()] = 10, seed: int = 1) -> None:
    """Demand varies by 2% in all, and by a further 2% at each node."""
    random, base = np.random.default_rng(seed), load_case(case)
    labels = [f"{label}/{copy}" for label in base.scenario.values for copy in range(copies)]
    grown = base.isel(scenario=np.repeat(np.arange(base.sizes["scenario"]), copies)).assign_coords(
        scenario=labels
    )
    noise = random.normal(0, 0.02, (len(labels), 1)) + random.normal(0, 0.02, grown.demand.shape)
    grown = grown.assign(demand=(grown.demand * (1 + noise)).round(3), probability=grown.probability / copies)
    folder.mkdir(parents=True, exist_ok=True)
    save_case(load_case(grown), folder / f"{Path(case).stem}-x{copies}.nc")


if __name__ == "__main__":
    app()
