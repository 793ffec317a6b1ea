"""Time the listing of integer assignments and the tracing of curves in real scenarios.

    python benchmarks/assignments.py FILE.gdx [NAME=VALUE ...]

FILE.gdx is a vSPD input file for a whole day. Each NAME=VALUE repeats the run with one constant of
linopy_dr/pricemap/value_function/tuning.py changed, such as MAX_PROBES=0.
"""

import sys
from ast import literal_eval
from dataclasses import replace
from time import process_time
from unittest.mock import patch

from linopy_dr.formulation.options import Options
from linopy_dr.plant.truthful import truthful_stacks
from linopy_dr.pricemap.value_function import tuning
from linopy_dr.pricemap.value_function.scenario import OnDemandScenario
from linopy_dr.solving.solution import open_problem
from linopy_dr.sources.vspd import import_gdx
from linopy_dr.stacks.arrays import Stacks
from linopy_dr.stacks.rules import read_rules

KEYS = ("consumer", "value", "max_load", "max_ilr", "firm_load", "times")
SITES: list[tuple] = [
    ("TWI2201", 450, 600, 200, 100, "01:00,04:00,08:00,18:00,22:00"),
    ("ASB0661", 436, 170, 109, 35, "03:00,12:00,23:30"),
    ("WHI0111", 400, 300, 150, 10, "02:00,17:30"),
]


def scenarios_in(path: str) -> list[tuple[tuple, Stacks]]:
    """The arguments of each OnDemandScenario, with its truthful stacks."""
    found = []
    for site in SITES:
        with open_problem(import_gdx(path, **dict(zip(KEYS, site, strict=True))), Options()) as problem:
            stacks, upper = truthful_stacks(problem.replayer.plant), read_rules(problem.case).upper
            pairs = zip(problem.market, problem.replayer.clear(stacks, find_ties=False), strict=True)
            found += [((*pair, upper), stacks) for pair in pairs]
    return found


def report(label: str, scenarios: list[tuple[tuple, Stacks]]) -> None:
    listing = tracing = listed = 0.0
    for arguments, stacks in scenarios:
        scenario, began = OnDemandScenario(*arguments), process_time()
        listed += len(scenario.assignments.values)
        listing, began = listing + process_time() - began, process_time()
        for share in (1, 0.6, 0.3):
            for product in range(stacks.width.shape[1]):
                scenario.curve(replace(stacks, width=share * stacks.width), 0, product)
        tracing += process_time() - began
    print(f"{label}: {listed:g} assignments, listing {listing:.2f} s, curves {tracing:.2f} s")


if __name__ == "__main__":
    scenarios = scenarios_in(sys.argv[1])
    report("Warming up", scenarios[:1])
    report("As shipped", scenarios)
    for change in sys.argv[2:]:
        name, value = change.split("=")
        with patch.object(tuning, name, literal_eval(value)):
            report(change, scenarios)
