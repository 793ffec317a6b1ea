"""Helpers for the tests of the MIP formulations."""

import shutil

import pytest
from linopy import available_solvers

from linopy_dr.case import case_from_tables
from linopy_dr.formulation.options import Options
from linopy_dr.market.model import Market
from linopy_dr.market.model_files import BUNDLED, ModelFiles
from linopy_dr.mip import propose
from linopy_dr.plant.plant import Plant
from linopy_dr.runtime.clock import Clock
from linopy_dr.runtime.workers import Workers

_markets = {}


def needs(solver):
    return pytest.mark.skipif(solver not in available_solvers, reason=f"{solver} is not installed")


def market_of(case, models=None):
    """One market for each case, since building it takes longer than solving it."""
    return _markets.setdefault((id(case), models), Market(case, ModelFiles(models)))


def proposed(case, formulation, models=None, clock=None, **options):
    options = Options(formulation, **{"gap": 1e-6} | options)
    with Workers(1) as workers:
        return propose(Plant(market_of(case, models)), options, workers, clock or Clock(600))


def one_node(demands, generation, consumer, reserve=(), requirement=None, **tables):
    """A market of one generator. There is a demand for each scenario; a tranche is (quantity, price)."""
    names = [f"s{n + 1}" for n in range(len(demands))]
    stacks = {"generation": generation, "reserve": reserve}
    consumer = consumer if isinstance(consumer, list) else [consumer]
    return case_from_tables(
        {
            "scenarios": [{"scenario": name} for name in names],
            "nodes": [{"node": "A", "island": "main"}],
            "units": [{"unit": "G", "node": "A"}],
            "offers": [
                {"unit": "G", "kind": kind, "quantity": quantity, "price": price}
                for kind, stack in stacks.items()
                for quantity, price in stack
            ],
            "demand": [
                {"scenario": s, "node": "A", "demand": d} for s, d in zip(names, demands, strict=True)
            ],
            "reserve": [
                {"scenario": s, "island": "main", "requirement": r}
                for s, r in (requirement or {"": 0}).items()
            ],
            "consumer": [{"node": "A", "max_ilr": 0, "firm_load": 0} | row for row in consumer],
        }
        | tables
    )


def edited_market(folder, lines):
    """A folder with a copy of the market file alone, whose `build` ends with these lines."""
    shutil.copy(BUNDLED / "market.py", folder)
    body = "".join(f"    {line}\n" for line in lines)
    with (folder / "market.py").open("a", encoding="utf-8") as file:
        file.write(f"\n\nbundled_build = build\n\n\ndef build(m, case):\n    bundled_build(m, case)\n{body}")
    return folder
