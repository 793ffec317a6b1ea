"""The market's integer decisions in one scenario."""

import numpy as np

from linopy_dr.market.program import Floats, Program, load_highs, run_highs


def best_integers(program: Program, hint: Floats | None = None) -> Floats:
    """The values of `program.integers` in a least-cost dispatch. `hint` is a likely answer."""
    highs = load_highs(program, mip_rel_gap=0.0)
    if hint is not None:
        highs.setSolution(hint.size, program.integers.astype(np.int32), hint)
    run_highs(highs, program.scenario)
    return np.round(np.asarray(highs.getSolution().col_value)[program.integers])
