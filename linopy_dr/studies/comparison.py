"""Tables III-V and VII: the size, time and gap of each formulation."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from linopy_dr import mip
from linopy_dr.case import select_scenarios
from linopy_dr.cases.paper import four_node, single_node
from linopy_dr.errors import InputError, NoSolutionError, suggest, warn
from linopy_dr.formulation.options import Options
from linopy_dr.formulation.proposal import Proposal
from linopy_dr.market.model import Market
from linopy_dr.results.describe import PROFIT
from linopy_dr.runtime.clock import Clock
from linopy_dr.solving.problem import Problem
from linopy_dr.solving.simulation import Source
from linopy_dr.studies.options import checked_draws, checked_seed, checked_sizes, possible, sample_of
from linopy_dr.studies.runner import Runner
from linopy_dr.studies.trials import (
    Record,
    fitted,
    judged,
)

FORMULATIONS = ("big-m", "piecewise", "strengthened", "price-map")
VARIANTS = {"not-monotone": (False, False), "as-published": (True, True), "ours": (True, False)}
FOUR_NODE_SIZES, SIZES = (5, 10), (2, 4)
MOST_FOUR_NODE_SCENARIOS = 10_000
NO_SOLUTION, REFUSED = "no solution", "not applicable"
# `variables` would be hidden by the dataset's own attribute of that name.
COUNTS = {"variable_count": "variables", "binary_count": "binaries", "constraint_count": "constraints"}
FIGURES = {
    "variable_count": ("variables", "1"),
    "binary_count": ("binary variables", "1"),
    "constraint_count": ("constraints", "1"),
    "solve_seconds": ("time to build and solve, with nothing cached", "s"),
    "objective": ("best value found, before ticks", PROFIT),
    "bound": ("proven bound", PROFIT),
    "gap": ("proven gap", "1"),
    "solver_gap": ("the MIP solver's own gap, which is only as good as the big-Ms", "1"),
}


def formulations(
    case: Source,
    *,
    formulations: Sequence[str] = FORMULATIONS,
    variants: Sequence[str] = tuple(VARIANTS),
    sizes: Sequence[int] | None = None,
    draws: int = 1,
    seed: int = 0,
    solver: str = "highs",
    **shared: Any,
) -> xr.Dataset:
    """Solve random samples of each size with each formulation: not monotone, as published, and ours.

    The bundled four-node cases get new scenarios, drawn as in the paper. Other cases are sampled.

    Args:
        case: A path, the name of a bundled case, or a dataset from `load_case`.
        formulations: Any that `solve` takes.
        variants: Any of "not-monotone", "as-published" and "ours".
        sizes: The numbers of scenarios in a sample.
        draws: Samples of each size.
        seed: Of the samples.
        solver: For the MIPs.
        shared: Those of `SharedOptions`.
    """
    run = Runner("formulations", case, shared)
    if run.options.margin is not None:
        raise InputError("--margin does not apply to the study formulations. Leave it out.")
    chosen = _chosen("formulations", formulations, ("price-map", *mip.FORMULATIONS))
    variants = _chosen("variants", variants, VARIANTS)
    options = {
        (variant, name): replace(
            run.options,
            formulation=name,
            solver="highs" if name == "price-map" else solver,
            monotone=VARIANTS[variant][0],
            as_published=VARIANTS[variant][1],
            cache=False,
        )
        for variant in variants
        for name in chosen
    }
    for each in options.values():
        if each.formulation != "price-map":
            mip.check_options(each)
    numbers, seed = checked_draws(draws), checked_seed(seed)
    sizes, sample = _samples(run.case, sizes, seed)
    steps = {
        f"{size} scenarios, draw {draw}, {variant}, {name}": partial(
            _measure, run, partial(sample, size, draw), each
        )
        for size in sizes
        for draw in numbers
        for (variant, name), each in options.items()
    }
    run.take(steps, seed=seed, solver=solver)

    coords: dict[str, list] = {
        "sample_size": sizes,
        "draw": numbers,
        "variant": variants,
        "formulation": chosen,
    }
    names = np.reshape(list(steps), [len(labels) for labels in coords.values()])
    result = xr.Dataset(
        {name: (list(coords), run.gathered(names, COUNTS.get(name, name))) for name in FIGURES}, coords
    )
    result["status"] = (list(coords), run.gathered(names, "status", ""))
    reasons = [record["reason"] for record in run.records.values() if record["status"] == REFUSED]
    if len(reasons) == len(steps):
        raise InputError(reasons[0])
    for reason in dict.fromkeys(reasons):
        warn(f"Some runs are marked {REFUSED!r}: {reason}")
    return run.labelled(result, FIGURES, seed=seed, solver=solver)


def _chosen(option: str, given: Sequence[str], known: Collection[str]) -> list[str]:
    names = list(dict.fromkeys([given] if isinstance(given, str) else given))
    for name in [name for name in names or [""] if name not in known]:
        raise InputError(f"--{option} has {name!r}.{suggest(name, known)} Choose from {', '.join(known)}.")
    return names


def _samples(
    case: xr.Dataset, sizes: Sequence[int] | None, seed: int
) -> tuple[list[int], Callable[[int, int], xr.Dataset]]:
    """The sizes, and what makes the case for a size and a draw."""
    requirement = float(case.reserve_requirement.max())
    if case.sizes["node"] == 4 and case.equals(four_node(case.sizes["scenario"], 0, requirement)):
        sizes = checked_sizes(FOUR_NODE_SIZES if sizes is None else sizes, MOST_FOUR_NODE_SCENARIOS, "")
        return sizes, lambda size, draw: four_node(size, seed + draw - 1, requirement)
    population = possible(case)
    if sizes is None:
        sizes = [min(size, population.size) for size in SIZES]
    sizes = checked_sizes(sizes, population.size, ", the case's scenarios")
    return sizes, lambda size, draw: select_scenarios(
        case, case.scenario.values[sample_of(population, size, draw, seed)]
    )


class _TimedProblem(Problem):
    """Notes when the formulation ended, which is before its stacks are made and replayed."""

    seconds: float | None = None

    def propose(self) -> Proposal:
        try:
            return super().propose()
        finally:
            self.seconds = self.clock.elapsed


def _measure(run: Runner, sample: Callable[[], xr.Dataset], options: Options) -> Record:
    if len(run.records) == run.resumed:
        # Or the first run would be charged for loading, and perhaps compiling, the engine.
        fitted(run.problem(single_node(), replace(run.options, cache=False)))
    problem = _TimedProblem(Market(sample(), run.files), options, run.workers, Clock(options.time_limit))
    try:
        proposal = fitted(problem)
    except InputError as error:
        return {"status": REFUSED, "reason": str(error)}
    except NoSolutionError as error:
        if problem.clock.interrupted:
            raise KeyboardInterrupt from None
        return {**getattr(error, "details", {}), "status": NO_SOLUTION, "solve_seconds": problem.seconds}
    outcome = None if proposal.stacks is None else problem.replayer.outcome(proposal.stacks)
    verdict = judged(problem, proposal, outcome)[0]
    timing = {"solver_gap": proposal.solver_gap, "solve_seconds": problem.seconds}
    return proposal.details | verdict.figures() | timing
