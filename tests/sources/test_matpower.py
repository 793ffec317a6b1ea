"""MATPOWER files, against PYPOWER and hand arithmetic."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

from linopy_dr import DrmodelWarning, InputError, clear, load_case
from linopy_dr.cli import app
from linopy_dr.runtime import compiling
from linopy_dr.sources.matpower import import_matpower
from linopy_dr.sources.matpower.expressions import evaluate

pytestmark = pytest.mark.filterwarnings("error::linopy_dr.errors.DrmodelWarning")

# Bus 2 takes 30 MW over the line at $10, and the rest of its 50 MW from its own generator at $40.
TWO_BUSES = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    1 3 0 0 0 0 1 1 0 20 1 1.1 0.9;
    2 1 50 0 0 0 1 1 0 20 1 1.1 0.9;
];
mpc.gen = [
    1 0 0 0 0 1 100 1 200 0;
    2 0 0 0 0 1 100 1 100 0;
];
mpc.branch = [
    1 2 0 0.1 0 30 0 0 0 0 1 -360 360;
];
mpc.gencost = [
    2 0 0 3 0 10 0;
    2 0 0 3 0 40 0;
];
"""


@pytest.fixture
def read(tmp_path):
    def run(text=TWO_BUSES, **options):
        (tmp_path / "two.m").write_bytes(text if isinstance(text, bytes) else text.encode())
        return import_matpower(tmp_path / "two.m", **options)

    return run


def changed(old, new):
    assert old in TWO_BUSES
    return TWO_BUSES.replace(old, new, 1)


def as_text(case):
    matrices = {name: rows for name, rows in case.items() if isinstance(rows, np.ndarray)}
    return f"mpc.baseMVA = {case['baseMVA']};\n" + "".join(
        f"mpc.{name} = [\n" + "".join(" ".join(map(repr, row)) + ";\n" for row in rows.tolist()) + "];\n"
        for name, rows in matrices.items()
    )


def random_case(seed, costs):
    """A ring with chords, taps, shifts, shunts, limits on angles, outages, minimum outputs and a bidder."""
    rng = np.random.default_rng(seed)
    numbers = rng.permutation(40)[:8] + 1
    bus = np.tile([0, 1, 0, 0, 0, 0, 1, 1, 0, 220, 1, 1.1, 0.9], (8, 1))
    bus[:, 0], bus[:, 2], bus[:, 4] = numbers, rng.uniform(-5, 60, 8), rng.uniform(0, 3, 8)
    bus[0, 1], bus[7, 1] = 3, 4
    ends = [(n, (n + 1) % 7) for n in range(7)] + [(0, 3), (5, 1), (2, 5), (0, 1), (6, 7)]
    branch = np.zeros((12, 13))
    branch[:, :2], branch[:, 3] = numbers[np.array(ends)], rng.uniform(0.05, 0.3, 12)
    branch[:, 5] = rng.uniform(25, 60, 12) * (rng.random(12) < 0.7)
    branch[:, 8], branch[:, 9] = rng.choice([0, 0.9, 1.1], 12), rng.choice([0, 0, -2, 3], 12)
    branch[:, 10], branch[:, 11:] = np.arange(12) != 9, rng.choice([0, 360, 8], (12, 1)) * [-1, 1]
    branch[8, 3] = -0.02
    gen = np.zeros((10, 21))
    gen[:, 0], gen[:, 5:7], gen[:, 7] = numbers[[*range(8), 1, 4]], (1, 100), np.arange(10) != 8
    gen[:, 8], gen[:, 9] = rng.uniform(70, 150, 10), rng.choice([0, 0, 12, -10], 10)
    gen[9, 8:10] = 0, -30
    price, gencost = rng.uniform(10, 60, 10), np.zeros((10, 10))
    if costs == "piecewise":
        output = np.array([-5, 25, 60])
        slopes = price[:, None] * [0, 1, 1.5]
        gencost[:, :4], gencost[:, 4::2] = (1, 0, 0, 3), output
        gencost[:, 5::2] = (slopes * np.diff(output, prepend=0)).cumsum(axis=1)
    else:
        gencost[:, :4], gencost[:, 5] = (2, 0, 0, 3), price
        gencost[:, 4] = rng.uniform(0.01, 0.1, 10) * (costs == "quadratic")
    matrices = {"bus": bus, "gen": gen, "branch": branch, "gencost": gencost}
    return {"version": "2", "baseMVA": float(rng.choice([100, 150])), **matrices}


@pytest.mark.parametrize("costs", ["linear", "piecewise", "quadratic"])
@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(1, 12))])
@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_prices_and_flows_are_pypowers(read, seed, costs):
    pypower = pytest.importorskip("pypower.api", reason="PYPOWER, the peer, is not installed")
    case = random_case(seed, costs)
    cleared = clear(read(as_text(case)))
    peer = pypower.rundcopf(case, pypower.ppoption(VERBOSE=0, OUT_ALL=0, OPF_ALG_DC=200))
    assert peer["success"]
    prices = cleared.node_price.values[0]
    within = {"rel": 0.005} if costs == "quadratic" else {"abs": 0.001}
    assert prices[:7] == pytest.approx(peer["bus"][:7, 13], **within)
    assert np.isnan(prices[7])
    flows = cleared.flow.fillna(0).values[0]
    assert flows == pytest.approx(peer["branch"][:, 13], abs=1 if costs == "quadratic" else 0.01)
    if costs == "linear":
        assert cleared.market_cost.item() == pytest.approx(peer["f"], rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "within"),
    [("case30_ieee", {"abs": 0.001}), ("case300_ieee", {"abs": 0.001}), ("case73_ieee_rts", {"rel": 0.001})],
)
def test_ieee_cases_have_their_prices(shared, name, within):
    prices = clear(import_matpower(shared(f"networks/{name}.m"))).node_price[0]
    right = pd.read_csv(shared(f"networks/{name}.prices.csv"), dtype={"node": str})
    assert prices.sel(node=right.node.tolist()).values == pytest.approx(right.price.to_numpy(), **within)


@pytest.mark.parametrize(
    ("ends", "limits", "losses", "cost", "price", "total"),
    [
        ("1 2", "-99 99", "0 0", 0, 10, 50 * 10),
        pytest.param("1 2", "0 5", "0 0", 0, 40, 35 * 10 + 15 * 40, marks=pytest.mark.slow),
        ("2 1", "5 99", "0 0", 0, 40, 25 * 10 + 25 * 40),  # It must send 5 MW the wrong way.
        pytest.param("1 2", "-Inf 5", "0 0", 0, 40, 35 * 10 + 15 * 40, marks=pytest.mark.slow),
        pytest.param("2 1", "-Inf 5", "0 0", 0, 10, 50 * 10, marks=pytest.mark.slow),
        ("1 2", "0 99", "4 0.2", 0, 10 / 0.8, (30 + 24 / 0.8) * 10),
        pytest.param("1 2", "0 99", "0 0", 3, 13, 50 * 10 + 20 * 3, marks=pytest.mark.slow),
        ("2 1", "-8 0", "0 0.2", 0, 40, (30 + 8) * 10 + (20 - 8 / 0.8) * 40),  # MATPOWER's loss changes sign.
    ],
)
def test_dc_lines(read, ends, limits, losses, cost, price, total):
    lines = f"{ends} 1 0 0 0 0 1 1 {limits} 0 0 0 0 {losses}; 1 2 0 0 0 0 0 1 1 0 99 0 0 0 0 0 0"
    costs = f"mpc.dclinecost = [2 0 0 2 {cost} 0; 2 0 0 2 0 0];"
    cleared = clear(read(f"{TWO_BUSES}mpc.dcline = [{lines}];\n{costs}"))
    assert (cleared.node_price.values[0, 1], cleared.market_cost.item()) == pytest.approx((price, total))


@pytest.mark.parametrize("error", [0.01, 0.001])
def test_tranches_keep_within_the_stated_error_of_a_quadratic_cost(read, error):
    case = read(changed("3 0 40 0", "3 0.2 40 0").replace("1 100 0;", "1 100 10;"), cost_error=error)
    stack = (
        case.sel(unit="gen 2", kind="generation").isel(scenario=0).dropna("tranche", subset=["offer_price"])
    )
    price, width = stack.offer_price.values, stack.offer_quantity.values
    assert stack.offer_must_run.values.tolist() == [True] + [False] * (price.size - 1)
    assert price @ width == pytest.approx(0.2 * 100**2 + 40 * 100)
    worst = max(
        np.abs((40 + 0.4 * end) / price - 1)[1:].max() for end in (width.cumsum(), width.cumsum() - width)
    )
    assert 0.9 * error < worst <= 1.001 * error
    assert f"within {100 * worst:.2g}%" in case.description


@pytest.mark.parametrize(
    "text",
    [
        TWO_BUSES.replace("\n", "\r\n").encode("utf-16"),
        "% caf\xe9 ] ' mpc.bus = [\n".encode("latin-1") + TWO_BUSES.encode(),
        TWO_BUSES.replace(";\n    ", "; ").replace("mpc", "s").replace("];", "]"),
        changed("2 1 50 0 0", "2, 1,5e1, ... more\n 0 0"),
        changed("mpc.bus =", "%{\nmpc.bus = [];\n%}\nmpc.bus =") + "%{\nmpc.baseMVA = 1;\n%}\nend",
        changed("mpc.gen =", "mpc.gencost = [2 0 0 2 99 0];\nmpc.gen ="),
        TWO_BUSES + "mpc.bus_name = {'50% ]; it''s'; '}'};\nmpc.areas = [1 1];\nmpc.A = [];",
        TWO_BUSES + "mpc.gen_name = ['a'; 'b'];",
        changed("0 40 0;", "0 40 0;\n2 0 0 3 0 7 0;\n2 0 0 3 0 7 0;"),
        changed("2 1 50", "2 1 50000").replace("0 0.1 0", "0 0.4 0")
        + """[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
            VA, BASE_KV] = idx_bus;
        Vbase = mpc.bus(1, BASE_KV) * 1e3;
        Sbase = mpc.baseMVA * 1e6;
        mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
        mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;""",
    ],
    ids=[
        "utf-16",
        "latin-1",
        "one line",
        "commas",
        "comments",
        "twice",
        "names",
        "letters",
        "reactive",
        "feeder",
    ],
)
def test_other_spellings_give_the_same_case(read, text):
    assert read(text).identical(read())


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("-2^2 + 2^-1 - 2^3^2 / 4 * 2", [[-35.5]]),
        ("[1 -2, 1 - 2 3-1 (4) +5]", [[1, -2, -1, 2, 4, 5]]),
        ("[50/5    -50/5; sqrt(4) 1./4]", [[10, -10], [2, 0.25]]),
        ("[A' [7; 8; 9]]", [[1, 4, 7], [2, 5, 8], [3, 6, 9]]),
        ("A(end, 1:2:end) .* [1 2]", [[4, 12]]),
        ("A(A(:, 1) > 1 & ~0, [3 1])", [[6, 4]]),
        ("A(2:3)", [[4, 2]]),
        ("A(A > 4)", [[5], [6]]),
        ("find(A(1, :) ~= 2)", [[1, 3]]),
        ("[sum(A) max(A(:)) min(A(1), 0) size(A, 2) round(-2.5)]", [[5, 7, 9, 6, 0, 3, -3]]),
        ("ones(size(A)) + 1 == 2 | 0", [[1, 1, 1], [1, 1, 1]]),
        ("0:0.1:0.3", [[0, 0.1, 0.2, 0.3]]),
    ],
)
def test_expressions_mean_what_they_do_in_matlab(expression, value):
    found = evaluate(expression, {"A": np.array([[1.0, 2, 3], [4, 5, 6]])})
    assert found.astype(float) == pytest.approx(np.array(value, float))


@pytest.mark.parametrize(
    ("code", "old", "new"),
    [
        ("define_constants; pf = 0.8; mpc.bus(:, PD) = mpc.bus(:, PD) * sin(acos(pf));", "2 1 50", "2 1 30"),
        ("[a, ~, c, d, e, f] = idx_brch; mpc.branch(1, f) = 200/8;", "0 30 0", "0 25 0"),
        ("k = find(mpc.gen(:, 9) == 100); mpc.gen(k, [9 10]) = [70 5];", "1 100 0;", "1 70 5;"),
        ("on = mpc.bus(:, 3) > 0; on(1) = true; on(1) = false; mpc.bus(on, 3) = 7;", "2 1 50", "2 1 7"),
        ("on = mpc.bus(:, 3) > 0; on(1) = true; k = [0; 0]; k(on) = 7; mpc.bus(2, 3) = k(2);", "50", "7"),
        ("old = mpc.bus; mpc.bus(2, 3) = 1; mpc.bus = old;", "50", "50"),
        ("if 0, x = y; elseif 1, if 0, else, mpc.bus(2, 3) = 7; end, else, x = y; end", "2 1 50", "2 1 7"),
        ("if false\nif 1\nx = y;\nend\nend\nreturn\nx = y;", "50", "50"),
        (
            "mpc.branch(end + 1, :) = mpc.branch(1, :); mpc.branch(2, 6) = 9; mpc.branch(1, :) = [];",
            "0 30 0",
            "0 9 0",
        ),
        ("mpc.dcline = [1 2 1 zeros(1, 7) 9 zeros(1, 6)]; mpc = toggle_dcline(mpc, 'off');", "50", "50"),
    ],
)
def test_statements_give_the_case_that_their_results_do(read, code, old, new):
    xr.testing.assert_allclose(read(TWO_BUSES + code), read(changed(old, new)))


def test_dc_lines_that_are_switched_on_count(read):
    lines = "mpc.dcline = [1 2 1 zeros(1, 14)]; c = idx_dcline; mpc.dcline(1, [c.PMAX c.LOSS1]) = [99 1/5];"
    cleared = clear(read(f"{TWO_BUSES}{lines}\nmpc = toggle_dcline(mpc, 'on');"))
    assert cleared.node_price.values[0] == pytest.approx([10, 10 / 0.8])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TWO_BUSES + "mpc = scale_load(2, mpc);", "line 19.*'scale_load' is neither"),
        (changed("mpc.version = '2';", "mpc.version = '2'; disp('hello')"), "line 2.*disp.*no assignment"),
        (changed("];\nmpc.gen =", "]';\nmpc.gen ="), "line 4: mpc.bus has 2 columns"),
        (changed("2 1 50 0", "2 1 50"), "line 4.*row 2 has 12 numbers, not 13"),
        (TWO_BUSES + "for k = 1:2\nmpc.bus(k, 3) = 0;\nend", "line 19.*`for` is not"),
        (TWO_BUSES + "if 1\nmpc.bus(1, 3) = 0;", "no `end`"),
        (TWO_BUSES + "mpc.bus(:, LOAD) = 0;", "line 19.*'LOAD' is neither"),
        (TWO_BUSES + "x = mpc.bus(3, 3);", "line 19.*do not fit"),
        (TWO_BUSES + "x = mpc.bus(0, 3);", "line 19.*whole number"),
        (TWO_BUSES + "mpc.bus(:, 3) = [1 2 3];", "line 19.*1 by 3 numbers in 2 by 1"),
        (TWO_BUSES + "x = [1 2] * [3; 4];", "line 19.*single numbers"),
        (TWO_BUSES + "x = sqrt(-1);", "line 19.*no real number"),
        (TWO_BUSES + "x = 2i;", "line 19.*not understood"),
        (TWO_BUSES + "x = 1:1e12;", "line 19.*more than"),
        (TWO_BUSES + "x = ones(1e5);", "line 19.*more than"),
        (TWO_BUSES + "mpc.bus(1e6, 1e6) = 1;", "line 19.*more than"),
        (TWO_BUSES + f"x = {'(' * 999}1{')' * 999};", "line 19"),
        (changed("2 1 50", "2 1 NaN"), "row 2 of mpc.bus: PD is nan"),
        (changed("2 1 50", "1 1 50"), "no bus 2|there already"),
        (changed("1 2 0 0.1", "1 7 0 0.1"), "row 1 of mpc.branch: there is no bus 7"),
        (changed("0 30 0", "0 -30 0"), "RATE_A is -30"),
        (changed("1 200 0", "1 200 300"), "'gen 1' must be at least 300 MW and at most 200"),
        (changed("'2'", "'1'"), "version"),
        (changed("= 100", "= 0"), "baseMVA is 0"),
        (changed("    2 0 0 3 0 40 0;\n", ""), "gencost has 1 rows"),
        (changed("3 0 40", "3 -1 40"), "'gen 2' falls"),
        (changed("3 0 40", "9 0 40"), "row 2 of mpc.gencost: NCOST is 9"),
        (changed("3 0 10 0", "4 1 0 10 0").replace("40 0;", "40 0 0;"), "more than quadratic"),
        (
            changed("2 0 0 3 0 10 0", "1 0 0 3 0 0 9 90 20 99").replace("40 0;", "40 0 0 0 0;"),
            "'gen 1' falls",
        ),
        (TWO_BUSES[: TWO_BUSES.index("mpc.gencost")], "no mpc.gencost"),
        (b"MATLAB 5.0\0\0", "not text"),
    ],
    ids=lambda value: value if len(value) < 60 else "",
)
def test_code_and_damage_are_refused_with_their_place(read, text, message):
    with pytest.raises(InputError, match=f"two.m.*({message})"):
        read(text)


def test_a_file_cut_anywhere_is_refused(read):
    for length in range(TWO_BUSES.rindex("]") + 1):
        with pytest.raises(InputError):
            read(TWO_BUSES[:length])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            TWO_BUSES + "mpc.if.lims = [1 -5 5];\nmpc.dcbus = [1 2];",
            "mpc.if.lims, mpc.dcbus cannot be carried",
        ),
        (changed("2 1 50", "2 3 50"), "bus 2 is a second reference"),
        (changed("3 0 40", "3 500 0"), "rises too far"),
    ],
    ids=["fields", "references", "steep"],
)
def test_what_is_not_carried_over_is_named(read, text, message):
    with pytest.warns(DrmodelWarning, match=message):
        read(text)


def test_the_consumer_replaces_the_loads_at_its_bus_but_not_the_shunt(read):
    text = changed("2 1 50 0 0", "2 1 50 0 2").replace("1 100 0;", "1 0 -20;")
    case = read(text, consumer=2, value=30, hedge_quantity=10, hedge_price=25, max_ilr_price=99)
    assert (case.demand.values.tolist(), case.unit.values.tolist()) == ([[0, 2]], ["gen 1"])
    site = [case[name].item() for name in ("site_max_load", "site_hedge_quantity", "site_hedge_price")]
    assert (site, case.max_ilr_price) == ([70, 10, 25], 99)


def test_a_condition_or_a_cell_array_is_not_misread(read):
    with pytest.raises(InputError, match=r"\|\| is worked out for single numbers"):
        read(TWO_BUSES + "k = []; if isempty(k) || k > 0, mpc.bus(2, 3) = 7; end")
    with pytest.warns(DrmodelWarning, match=r"mpc\.zones cannot be carried over"):
        read(TWO_BUSES + "mpc.zones = {1, 2}; mpc.bus_name = {1; 2};")


def test_reserve_follows_its_rule(read):
    # Gen 1 offers 100 MW at $1. The other 20 MW come from gen 2, at $4.
    case = read(reserve_requirement=120, reserve_offer=0.5, reserve_cost=0.1)
    assert case.unit_capacity.values.tolist() == [[200, 100]]
    assert clear(case).island_reserve_price.item() == pytest.approx(4)
    with pytest.warns(DrmodelWarning, match="as little as 20 MW"):
        windy = read(TWO_BUSES + "mpc.genfuel = {'coal'; 'wind'};", reserve_requirement=25)
    assert windy.unit_intermittent.values.tolist() == [[False, True]]
    with pytest.warns(DrmodelWarning, match="buys no reserve"):
        read(consumer=2, value=30, max_ilr=5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"consumer": 3, "value": 1}, "no bus '3'"),
        ({"consumer": 1, "value": 1}, "Add --max-load"),
        ({"consumer": 2}, "Add --value"),
        ({"consumer": 2, "value": "high"}, "--value is 'high'"),
        ({"consumer": 2, "value": 1, "hedge_quantity": 5}, "Add --hedge-price"),
        ({"consumer": 2, "value": 1, "hedge_price": 5}, "Add --hedge-quantity"),
        ({"max_ilr_price": -1}, "--max-ilr-price is -1"),
        ({"reserve_offer": 0.2}, "Add --reserve-requirement"),
        ({"reserve_requirement": 5, "reserve_offer": 20}, "Give a fraction"),
        ({"cost_error": 0.0}, "Give a fraction"),
    ],
)
def test_bad_options_are_refused(read, options, message):
    with pytest.raises(InputError, match=message):
        read(**options)


def test_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(compiling, "use_second_core", lambda: None)
    (tmp_path / "two.m").write_text(TWO_BUSES, encoding="utf-8")
    (tmp_path / "cut.m").write_text(TWO_BUSES[:-20], encoding="utf-8")
    for line, status, message in [
        ("import two.m --consumer 2 --value 30 --out two.nc", 0, "takes the place of 50 MW"),
        ("import cut.m --out cut.nc", 2, "line 15 never ends"),
        ("import two.m --market paper --out x.nc", 2, "--market does not apply to a MATPOWER file"),
        ("import none.m --out x.nc", 2, "Cannot read none.m"),
        ("run two.m", 2, "`drmodel import`"),
    ]:
        result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
        assert (result.exit_code, message in result.stderr) == (status, True), result.output
    assert load_case("two.nc").site_value.item() == 30
