"""What stacks earn on scenarios that they were not fitted to, in $/h and as a share of a fit to all.

python benchmarks/unseen.py CASE...

Each figure is the mean of 2-, 3-, 4- and 5-fold cross-validation, with scenarios dealt to the folds in turn,
and comes from clearing the market. "Fitted to all" is the best single pair of stacks for all the scenarios.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from linopy_dr import load_case
from linopy_dr.formulation.options import Options
from linopy_dr.formulation.proposal import Proposal
from linopy_dr.results.replay import expected
from linopy_dr.solving.problem import Problem
from linopy_dr.solving.solution import open_problem
from linopy_dr.solving.validation import cross_validate

FOLDS = (2, 3, 4, 5)


def with_margin(margin: float) -> Callable[[Problem], Proposal]:
    def propose(problem: Problem) -> Proposal:
        problem.options = replace(problem.options, margin=margin)
        return problem.propose()

    return propose


POLICIES = {
    "Plain fit": lambda problem: problem.price_map.fit(),
    "Default": Problem.propose,
    "`--margin 0.005`": with_margin(0.005),
}


def main(sources: list[str]) -> None:
    if not sources or sources[0] in ("-h", "--help"):
        sys.exit(__doc__)
    header = ["Case", "Truthful", *POLICIES, "Fitted to all", "Clairvoyant"]
    print(f"| {' | '.join(header)} |\n|---{'|--:' * (len(header) - 1)}|")
    for source in sources:
        case = load_case(source)
        with open_problem(case, Options()) as problem:
            best = problem.price_map.fit().stacks
            assert best is not None
            fitted, truthful = (
                problem.replayer.expected_profit(s) for s in (best, problem.value_function.truthful)
            )
            means = [
                np.mean([expected(case, cross_validate(problem, folds, policy).profit) for folds in FOLDS])
                for policy in POLICIES.values()
            ]
            clairvoyant = problem.price_map.clairvoyant_profit()
        row = [
            Path(source).stem,
            f"{truthful:,.0f}",
            *(f"{mean:,.0f} ({mean / fitted:.2%})" for mean in means),
        ]
        row += [f"{fitted:,.0f}", "none" if clairvoyant is None else f"{clairvoyant:,.0f}"]
        print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
