"""What stacks earn on scenarios that they were not fitted to, in $/h and as a share of the best in hindsight.

python benchmarks/unseen.py CASE...

Each figure is the mean of 2-, 3-, 4- and 5-fold cross-validation, with scenarios dealt to the folds in turn,
and comes from clearing the market. "Hindsight" is the best single pair of stacks for all the scenarios.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from linopy_dr import load_case
from linopy_dr.pricemap import method
from linopy_dr.problem import Options, Problem, Proposal
from linopy_dr.replay import expected
from linopy_dr.solution import open_problem, replayed_profit
from linopy_dr.validation import cross_validate

FOLDS = (2, 3, 4, 5)


def with_margin(margin: float) -> Callable[[Problem], Proposal]:
    def propose(problem: Problem) -> Proposal:
        problem.options = replace(problem.options, margin=margin)
        return method.propose(problem)

    return propose


POLICIES = {"Plain fit": method.fit, "Default": method.propose, "`--margin 0.005`": with_margin(0.005)}


def main(sources: list[str]) -> None:
    if not sources or sources[0] in ("-h", "--help"):
        sys.exit(__doc__)
    header = ["Case", "Truthful", *POLICIES, "Hindsight", "Clairvoyant"]
    print(f"| {' | '.join(header)} |\n|---{'|--:' * (len(header) - 1)}|")
    for source in sources:
        case = load_case(source)
        with open_problem(case, Options()) as problem:
            best = method.fit(problem).stacks
            assert best is not None
            hindsight, truthful = (
                expected(case, replayed_profit(problem, s)) for s in (best, problem.survey.truthful)
            )
            means = [
                np.mean([expected(case, cross_validate(problem, folds, policy)) for folds in FOLDS])
                for policy in POLICIES.values()
            ]
            clairvoyant = method.clairvoyant_profit(problem)
        row = [
            Path(source).stem,
            f"{truthful:,.0f}",
            *(f"{mean:,.0f} ({mean / hindsight:.2%})" for mean in means),
        ]
        row += [f"{hindsight:,.0f}", "none" if clairvoyant is None else f"{clairvoyant:,.0f}"]
        print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
