"""Phase shifts and must-run tranches, by hand."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from small import one_node, one_node_tables, rows

from linopy_dr import InputError, clear, solve
from linopy_dr.case import case_from_tables

FIRST_RELEASE = Path(__file__).parents[1] / "releases" / "0.1.0" / "init" / "models"
# 100 MVA * 0.02 radians / (0.1 + 0.1) drives 10 MW round the loop, against the shifter's direction.
SHIFT = np.degrees(0.02)
MIPS = ("strengthened", "big-m", "piecewise")
every_formulation = pytest.mark.parametrize(
    "formulation", ["price-map", *(pytest.param(name, marks=pytest.mark.slow) for name in MIPS)]
)
pytestmark = pytest.mark.filterwarnings("ignore:Too few scenarios")


def two_lines(shift=SHIFT, reactance=0.1, **line):
    """Load at A comes over two equal lines at $10 until `plain` has 30 MW, and then from A at $40."""
    tables = one_node_tables((20,), [(40, 100)], site=(25, 100, 0, 0))
    tables["nodes"] += rows("node island", ("far", "X"))
    tables["units"] += rows("unit node", ("cheap", "far"))
    tables["offers"] += rows("unit kind price quantity", ("cheap", "generation", 10, 200))
    arcs = rows(
        "arc from to reactance capacity phase_shift",
        ("plain", "far", "A", reactance, 30),
        ("shifter", "far", "A", reactance, 100, shift),
    )
    return case_from_tables(tables | {"arcs": [arc | line for arc in arcs]})


@pytest.mark.parametrize(("shift", "flows"), [(SHIFT, [20, 0]), (-SHIFT, [0, 20]), (0, [10, 10])])
def test_a_shift_drives_flow_round_a_loop(shift, flows):
    assert clear(two_lines(shift)).flow.values[0] == pytest.approx(flows)


def test_a_shift_holds_beside_losses():
    flow = clear(two_lines(resistance=0.05)).flow.values[0]
    assert flow[0] - flow[1] == pytest.approx(20)
    assert flow.sum() > 20.01


@every_formulation
def test_the_consumer_stops_where_the_shift_fills_a_line(formulation):
    # `plain` is full at 40 MW, of which 20 MW is other demand.
    assert solve(two_lines(), formulation=formulation).objective == pytest.approx(20 * (25 - 10), rel=1e-3)


def test_a_shift_that_no_flow_can_close_is_refused():
    with pytest.raises(InputError, match="no reactance"):
        clear(two_lines(reactance=0))
    with pytest.raises(InputError, match="does not clear"):
        clear(two_lines(shift=60))


def test_the_first_release_of_the_market_honours_a_shift_or_refuses_it(tmp_path):
    shutil.copytree(FIRST_RELEASE, tmp_path, dirs_exist_ok=True)
    assert clear(two_lines(), models=tmp_path).flow.values[0] == pytest.approx([20, 0])
    edit(tmp_path / "market.py")
    with pytest.raises(InputError, match=r"phase_shift.*close_loops"):
        clear(two_lines(), models=tmp_path)
    assert clear(two_lines().drop_vars("arc_phase_shift"), models=tmp_path).flow.values[0] == pytest.approx(
        [10, 10]
    )


def edit(file):
    file.write_text(file.read_text(encoding="utf-8") + "\nEDITED = True\n", encoding="utf-8")


def with_minimum():
    """30 MW at $35 must run, so the $10 tranche lasts until 80 MW."""
    case = one_node((40,), [(10, 50), (35, 30), (40, 100)], site=(25, 100, 0, 0))
    return case.assign(offer_must_run=case.offer_price == 35)


def test_a_must_run_tranche_clears_out_of_merit_and_costs_its_price(tmp_path):
    edit(Path(shutil.copy(FIRST_RELEASE / "market.py", tmp_path)))
    for models in (None, tmp_path):
        cleared = clear(with_minimum(), models=models)
        assert (cleared.node_price.item(), cleared.market_cost.item()) == pytest.approx(
            (10, 30 * 35 + 10 * 10)
        )


@every_formulation
def test_the_consumer_takes_what_a_must_run_tranche_displaces(formulation):
    assert solve(with_minimum(), formulation=formulation).objective == pytest.approx(40 * (25 - 10), rel=1e-3)
