"""PyPSA networks, against PyPSA's own optimum."""

import sys

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from linopy_dr import DrmodelWarning, InputError, clear, load_case, make_scenarios
from linopy_dr.cli import app
from linopy_dr.runtime import compiling
from linopy_dr.sources import probing
from linopy_dr.sources.pypsa import import_pypsa

pytestmark = pytest.mark.filterwarnings(
    "error::linopy_dr.errors.DrmodelWarning", "ignore::FutureWarning", "ignore::DeprecationWarning"
)
TIMES = pd.date_range("2030-01-13 18:00", periods=3, freq="3h")


@pytest.fixture
def pypsa():
    module = pytest.importorskip("pypsa", reason="PyPSA, an extra, is not installed")
    with module.option_context("general.allow_network_requests", False):
        yield module


@pytest.fixture
def town(pypsa):
    """A cheap generator behind a 30 MW line, and a dear one beside the load."""
    network = pypsa.Network(snapshots=TIMES)
    network.add("Bus", ["far", "town"])
    network.add("Line", "1", bus0="far", bus1="town", x=0.1, s_nom=30)
    network.add("Generator", ["cheap", "dear"], bus=["far", "town"], p_nom=100, marginal_cost=[10, 40])
    network.add("Load", "homes", bus="town", p_set=[20, 50, 25])
    return network


def solved(network, **options):
    assert network.optimize(log_to_console=False, include_objective_constant=False, **options)[0] == "ok"
    return network


def weighted_cost(network, cleared):
    return cleared.market_cost.values @ network.snapshot_weightings.objective.to_numpy()


def random_network(pypsa, seed, quadratic=False):
    """Two voltages, a DC ring and a heat bus, with every kind of limit and cost that is carried over."""
    rng = np.random.default_rng(seed)
    n = pypsa.Network(snapshots=TIMES)
    n.snapshot_weightings["objective"] = [1, 2.5, 4]

    def series(least, most, names=None):
        return (
            pd.DataFrame(rng.uniform(least, most, (3, len(names))), TIMES, names)
            if names
            else rng.uniform(least, most, 3)
        )

    n.add("Bus", list("abcde"), v_nom=[380, 380, 380, 220, 220])
    n.add("Bus", list("xyzh"), v_nom=200, carrier=["DC", "DC", "DC", "heat"])
    buses = list(n.buses.index)
    for a, b in ("ab", "bc", "ca", "de", "xy", "yz", "zx"):
        n.add(
            "Line",
            a + b,
            bus0=a,
            bus1=b,
            x=rng.uniform(20, 90),
            r=rng.uniform(1, 9),
            s_nom=rng.uniform(30, 70),
        )
    n.add("Line", "typed", bus0="a", bus1="b", type="Al/St 240/40 4-bundle 380.0", length=300, s_nom=60)
    n.add("Line", "rated", bus0="b", bus1="c", x=50, s_nom=60, s_max_pu=series(0.3, 1), v_ang_max=0.5)
    n.add("Line", "out", bus0="a", bus1="c", x=1, s_nom=1, active=False)
    n.add("Transformer", "ab", bus0="a", bus1="d", x=0.1, s_nom=80, tap_ratio=1.1, phase_shift=series(-2, 2))
    n.add("Transformer", "ce", bus0="c", bus1="e", x=0.12, s_nom=70, phase_shift=1, v_ang_max=4)
    n.add("Link", "ab", bus0="a", bus1="x", p_nom=40, p_min_pu=-0.5)
    n.add("Link", "forced", bus0="y", bus1="e", p_nom=20, p_min_pu=series(0, 0.5))
    n.add(
        "Link", "lossy", bus0="b", bus1="z", p_nom=30, p_min_pu=-1, efficiency=series(0.8, 1), marginal_cost=2
    )
    n.add("Link", "chp", bus0="c", bus1="d", bus2="h", efficiency=0.4, efficiency2=0.7, p_nom=50)
    n.add("Load", buses, bus=buses, p_set=series(20, 60, buses))
    n.add("Load", ["mill", "shut"], bus="a", p_set=7, active=[True, False])
    square = rng.uniform(0.02, 0.1, 9) * quadratic
    costs = {"marginal_cost": series(20, 90, buses), "marginal_cost_quadratic": square}
    n.add("Generator", buses, bus=buses, p_nom=120, p_min_pu=rng.choice([0, 0.05], 9), **costs)
    n.add("Generator", "wind", bus="b", p_nom=90, p_max_pu=series(0, 1), marginal_cost=-1)
    n.add("Generator", "set", bus="d", p_nom=20, p_set=[5, np.nan, 9], marginal_cost=95)
    n.add("Generator", "bidder", bus="e", p_nom=15, sign=-1, marginal_cost=-55)
    n.add("Generator", "in kW", bus="c", p_nom=9000, sign=0.001, marginal_cost=0.03)
    n.add("Generator", "import", bus="a", p_nom=np.inf, marginal_cost=85)
    n.add("Generator", "retired", bus="a", p_nom=500, active=False)
    if not quadratic:
        n.add("Generator", "steps", bus="x", p_nom=40, marginal_cost={0: 0, 0.5: 15, 1: 50})
    return n


@pytest.mark.parametrize(
    ("seed", "quadratic"),
    [(0, False), *(pytest.param(n, n > 6, marks=pytest.mark.slow) for n in range(1, 10))],
)
def test_prices_and_cost_are_pypsas(pypsa, seed, quadratic):
    network = random_network(pypsa, seed, quadratic)
    case = import_pypsa(network)
    cleared = clear(case)
    solved(network)
    within = {"rel": 0.005} if quadratic else {"abs": 0.001}
    assert cleared.node_price.values == pytest.approx(network.buses_t.marginal_price.to_numpy(), **within)
    assert weighted_cost(network, cleared) == pytest.approx(
        network.objective, rel=1e-5 if quadratic else 1e-8
    )
    assert case.probability.values == pytest.approx(np.array([1, 2.5, 4]) / 7.5)
    assert (case.scenario.values[0], case.period_hours) == ("2030-01-13T18:00", 3)
    assert case.unit.values[case.unit_intermittent.values[0]].tolist() == ["wind"]


@pytest.mark.slow
def test_storage_capacity_and_commitment_are_held_as_solved(town):
    town.add("StorageUnit", "dam", bus="town", p_nom=4, efficiency_store=0.9, marginal_cost=1, max_hours=2)
    town.add("Store", "tank", bus="town", e_nom=3, marginal_cost=0.5)
    town.add("Generator", "new", bus="town", p_nom_extendable=True, p_nom_max=2, capital_cost=5)
    town.add("Generator", "coal", bus="town", p_nom=9, p_min_pu=0.9, committable=True, marginal_cost=30)
    with pytest.raises(InputError, match=r"not solved.*Generator 'new'.*StorageUnit 'dam', Store 'tank'"):
        import_pypsa(town)
    with pytest.warns(DrmodelWarning, match=r"unit commitment.*\(coal\) are held"):
        cleared = clear(import_pypsa(solved(town)))
    assert town.model is not None
    assert weighted_cost(town, cleared) == pytest.approx(town.objective - 2 * 5)
    output = cleared.generation.sum("offer_tranche")
    assert output.sel(unit="StorageUnit dam").values == pytest.approx([0, 4 * 0.9, 0])
    assert output.sel(unit="coal").values == pytest.approx(town.generators_t.p.coal.to_numpy())


def test_storage_with_a_schedule_needs_no_solution(town):
    town.add("StorageUnit", "dam", bus="town", p_nom=30, p_set=[-15, 25, 0])
    assert clear(import_pypsa(town)).node_price.values[:, 1] == pytest.approx([40, 10, 10])


@pytest.mark.slow
def test_storage_is_refused_in_snapshots_that_were_not_solved(town):
    town.add("Store", "tank", bus="town", e_nom=3)
    solved(town, snapshots=TIMES[:2])
    with pytest.raises(InputError, match="not solved in snapshot 2030-01-14T00:00"):
        import_pypsa(town)
    assert import_pypsa(town, dates="13/01/2030").sizes["scenario"] == 2


@pytest.mark.slow
def test_investment_periods(town):
    town.investment_periods = [2030, 2040]
    town.investment_period_weightings["objective"] = [3, 1]
    town.add("Generator", "new", bus="town", p_nom=99, marginal_cost=20, build_year=2040)
    town.add("Line", "old", bus0="far", bus1="town", x=0.4, s_nom=30, build_year=2000, lifetime=35)
    case = import_pypsa(town)
    prices = solved(town, multi_investment_periods=True).buses_t.marginal_price.to_numpy()
    assert clear(case).node_price.values == pytest.approx(prices)
    assert case.probability.values == pytest.approx([3 / 12] * 3 + [1 / 12] * 3)


def test_what_is_not_carried_over_is_named(town):
    town.add("Generator", "slow", bus="far", ramp_limit_up=0.1, ramp_limit_down=[0.1, 1, 1])
    town.add("Generator", "coal", bus="far", e_sum_max=5, committable=True)
    town.add("Link", "ship", bus0="far", bus1="town", delay=1)
    town.add("GlobalConstraint", "carbon", constant=5)
    with pytest.warns(DrmodelWarning) as caught:
        import_pypsa(town)
    said = " ".join(str(warning.message) for warning in caught)
    for named in (
        "ramp_limit_up of generators (slow)",
        "ramp_limit_down of generators (slow)",
        "e_sum_max of generators (coal)",
        "Committable generators (coal) may run at any output from zero",
        "delay of links (ship)",
        "global constraints (carbon)",
    ):
        assert named in said


@pytest.mark.parametrize(
    ("kind", "attributes", "message"),
    [
        ("Process", {"bus0": "far", "bus1": "town"}, r"processes \(odd\)"),
        ("Load", {"bus": "nowhere"}, "'nowhere', which is no bus"),
        ("Load", {"bus": "far", "p_set": [1, np.nan, 1]}, "'odd' has no p_set in snapshot 2030-01-13T21:00"),
        ("Generator", {"bus": "far", "p_nom": 1, "p_set": 2}, "'odd' must be at least 2 MW and at most 1"),
        ("Link", {"bus0": "far", "bus1": "town", "efficiency": [1, np.nan, 1]}, "'odd' has an efficiency"),
        ("Transformer", {"bus0": "far", "bus1": "town", "x": 1}, "'odd' has no finite impedance"),
        ("Generator", {"bus": "far", "p_nom": 1, "p_min_pu": 0.5, "p_max_pu": [1, 0, 1]}, "'odd' must be"),
        ("Link", {"bus0": "far", "bus1": "town", "p_nom": 1, "efficiency": {0: 1, 1: 0.5}}, "piecewise"),
    ],
)
def test_what_makes_no_case_is_refused(town, kind, attributes, message):
    town.add(kind, "odd", **attributes)
    with pytest.raises(InputError, match=message):
        import_pypsa(town)


def test_a_blank_capacity_is_refused(town):
    town.generators.loc["dear", "p_nom"] = np.nan
    with pytest.raises(InputError, match="'dear' has no p_nom"):
        import_pypsa(town)


@pytest.mark.slow
def test_a_stochastic_network_is_imported_a_scenario_at_a_time(town):
    plain = import_pypsa(town)
    town.set_scenarios({"wet": 0.5, "dry": 0.5})
    with pytest.raises(InputError, match="get_scenario"):
        import_pypsa(town)
    assert import_pypsa(town.get_scenario("wet")).equals(plain)


def test_scenarios_are_made_around_chosen_snapshots(town):
    case = import_pypsa(town, consumer="far", value=20, max_load=5, times="18:00-24:00")
    day = make_scenarios(case, samples=4)
    assert (day.sizes["scenario"], day.period.values.tolist()) == (
        8,
        ["2030-01-13T18:00", "2030-01-13T21:00"],
    )
    with pytest.raises(InputError, match="No period passes"):
        import_pypsa(town, weekdays="fri")


@pytest.mark.slow
def test_the_command_reads_files_without_going_online(pypsa, town, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(compiling, "use_second_core", lambda: None)
    town.export_to_netcdf("town.nc")
    town.export_to_csv_folder("town")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "town.nc").read_bytes()[:-3000])
    asked = []
    monkeypatch.setattr("urllib.request.urlopen", lambda *request, **more: asked.append(request))
    with pypsa.option_context("general.allow_network_requests", True):
        for line, status, message in [
            ("import town.nc --consumer town --value 30 --out one.nc", 0, "up to 50 MW of load"),
            ("import town --consumer town --value 30 --out two.nc", 0, "up to 50 MW of load"),
            ("import cut.nc --consumer town --value 30 --out x.nc", 2, "damaged"),
            ("run town.nc", 2, "is a PyPSA network. Make a case from it first, with `drmodel import`"),
        ]:
            result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
            assert (result.exit_code, message in result.stderr) == (status, True), result.output
    assert not asked
    assert load_case("one.nc").equals(import_pypsa(town, consumer="town", value=30))
    assert load_case("one.nc").equals(load_case("two.nc"))
    with pytest.raises(InputError, match="import_pypsa"):
        load_case(town)


@pytest.mark.slow
@pytest.mark.parametrize("reader", ["while True: pass", "import os; os._exit(139)"])
def test_a_file_that_hangs_or_crashes_its_library_is_refused(reader, tmp_path, monkeypatch):
    monkeypatch.setattr(probing, "READ_LABELS", reader)
    monkeypatch.setattr(probing, "SECONDS", 0.5)
    (tmp_path / "town.nc").touch()
    with pytest.raises(InputError, match="cannot finish reading"):
        probing.probe_netcdf(tmp_path / "town.nc")


def test_the_extra_is_named_where_it_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "pypsa", None)
    with pytest.raises(InputError, match=r"pip install pypsa"):
        import_pypsa("town.nc")


@pytest.mark.slow
def test_scigrid_has_pypsas_cost(pypsa, shared):
    path = shared("networks/scigrid-de.nc")
    cost = clear(import_pypsa(path)).market_cost.sum().item()
    assert cost == pytest.approx(pypsa.Network(path).objective, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ac-dc-meshed", "storage-hvdc"])
def test_pypsas_examples_are_refused_until_solved(pypsa, shared, name):
    path = shared(f"networks/{name}.nc")
    with pytest.warns(DrmodelWarning, match="co2_limit"), pytest.raises(InputError, match="extendable"):
        import_pypsa(path)
    network = pypsa.Network(path)
    network.remove("GlobalConstraint", "co2_limit")
    cleared = clear(import_pypsa(solved(network)))
    assert weighted_cost(network, cleared) == pytest.approx(network.statistics.opex().sum(), rel=1e-6)
