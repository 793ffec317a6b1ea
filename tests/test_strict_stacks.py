"""Where the optimum needs a tie, the written stacks are the best that need none."""

import pytest
from plant_edits import edited_consumer

from linopy_dr import solve
from linopy_dr.market.model_files import BUNDLED

# Two scenarios clear the same quantity, or else their levels are a tenth of a cent apart.
STRICTLY = """
    same = m.add_variables(coords=once.coords, binary=True, name=f"{name}_same", mask=once)
    more, higher = quantity - other(quantity), level - other(level)
    m.add_constraints(more <= 50 * (1 - same), name=f"{name}_no_more")
    m.add_constraints(more >= -50 * (1 - same), name=f"{name}_no_less")
    m.add_constraints(higher + 0.001 * (1 - same) <= 300 * (1 - level_before), name=f"{name}_lower")
    m.add_constraints(higher - 0.001 * (1 - same) >= -300 * level_before, name=f"{name}_higher")
    return before
"""


@pytest.mark.slow
def test_no_strictly_monotone_stacks_do_better_with_a_share_of_ilr(case_folder, tmp_path):
    case = case_folder("four-node-5")
    models = edited_consumer(tmp_path, "m.add_constraints(ilr <= 0.3 * load, name='share')")
    found = solve(case, models=models)

    text = (BUNDLED / "mip" / "monotonicity.py").read_text(encoding="utf-8")
    (models / "mip").mkdir()
    (models / "mip" / "monotonicity.py").write_text(text.replace("\n    return before\n", STRICTLY), "utf-8")
    exactly = {"mip_feasibility_tolerance": "1e-8"}
    strict = solve(case, models=models, formulation="strengthened", gap=1e-4, solver_options=exactly)

    assert found.bound > 137.5  # With ties, from a separate big-M model.
    assert found.expected_profit <= strict.solver_bound <= 1.001 * found.expected_profit
