"""PyPSA networks, against PyPSA's own optimum."""

import sys

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from linopy_dr import DrmodelWarning, InputError, clear, load_case, make_scenarios
from linopy_dr.cli import app
from linopy_dr.runtime import compiling
from linopy_dr.sources.pypsa import import_pypsa, optimum
from linopy_dr.sources.scenarios import by_time_of_day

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


def assert_prices_are_pypsas(network, **options):
    prices = clear(import_pypsa(network)).node_price.values
    assert not network.is_solved
    right = solved(network, **options).buses_t.marginal_price[network.buses.index].to_numpy()
    assert prices == pytest.approx(right, abs=0.001)


def network_with_storage(pypsa, seed):
    """Two buses with steep supply curves, and storage with every attribute that bears on its worth."""
    rng = np.random.default_rng(seed)
    n = pypsa.Network(snapshots=range(8))
    n.snapshot_weightings["objective"], n.snapshot_weightings["stores"] = rng.uniform(1, 3, 8), 2.0
    n.add("Bus", ["a", "b"])
    n.add("Carrier", "gas", co2_emissions=0.2)
    n.add("Line", "ab", bus0="a", bus1="b", x=0.1, s_nom=25)
    for bus in "ab":
        n.add("Load", bus, bus=bus, p_set=rng.uniform(10, 110, 8))
        for step in range(5):
            n.add(
                "Generator",
                f"{bus}{step}",
                bus=bus,
                p_nom=30,
                marginal_cost=20 * step + rng.uniform(0, 15, 8),
            )
    n.add("Generator", "gas", bus="a", p_nom=40, carrier="gas", efficiency=0.5, marginal_cost=5)
    n.add(
        "GlobalConstraint",
        "carbon",
        carrier_attribute="co2_emissions",
        sense="<=",
        constant=rng.uniform(20, 60),
    )
    lossy = {"efficiency_store": 0.9, "efficiency_dispatch": 0.85, "standing_loss": 0.01}
    cyclic = bool(seed % 2)
    n.add("StorageUnit", "battery", bus="a", p_nom=25, max_hours=3, cyclic_state_of_charge=cyclic, **lossy)
    river = {"inflow": rng.uniform(0, 25, 8), "p_min_pu": 0, "efficiency_store": 0, "spill_cost": 1}
    n.add("StorageUnit", "dam", bus="b", p_nom=15, max_hours=4, marginal_cost=2, **river)
    n.storage_units_t.state_of_charge_set["dam"] = [np.nan] * 7 + [5]
    tank = {"e_initial": 30, "e_min_pu": 0.1, "marginal_cost_storage": 0.2, "carrier": "gas"}
    n.add("Store", "tank", bus="b", e_nom=50, standing_loss=0.02, **tank)
    n.add("Store", "in kWh", bus="a", e_nom=20_000, sign=0.001, e_cyclic=True)
    return n


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_storage_and_a_cap_on_emissions_give_pypsas_prices(pypsa, seed):
    assert_prices_are_pypsas(network_with_storage(pypsa, seed))


@pytest.mark.parametrize("kind", ["StorageUnit", pytest.param("Store", marks=pytest.mark.slow)])
def test_a_battery_answers_the_load_as_it_does_in_pypsa(pypsa, kind):
    """It fills at $20 for a peak at $50. With less load at the peak than it holds, it would buy less."""
    network = pypsa.Network(snapshots=["night", "peak"])
    network.add("Bus", "grid")
    network.add("Generator", "gas", bus="grid", p_nom=300, marginal_cost=[20, 50])
    network.add("Load", "mill", bus="grid", p_set=[20, 100])
    network.add(kind, "battery", bus="grid", **{"p_nom" if kind == "StorageUnit" else "e_nom": 40})
    case = import_pypsa(network)
    loads = case.isel(scenario=[0, 1, 1, 1]).assign_coords(scenario=list("abcd"))
    loads["probability"].values[:], loads["demand"].values[:, 0] = 0.25, [0, 1, 39, 41]
    assert clear(loads).node_price.values.ravel() == pytest.approx([20, 20, 20, 50])


@pytest.mark.slow
def test_capacities_are_held_with_pypsas_prices(town):
    town.add("Generator", "new", bus="town", p_nom_extendable=True, capital_cost=25, marginal_cost=11)
    town.lines.loc["1", ["s_nom_extendable", "capital_cost"]] = True, 20
    assert_prices_are_pypsas(town)


@pytest.mark.slow
def test_storage_has_its_worth_beside_unit_commitment(town):
    """The store fills at $10, and saves $40 at the peak, when coal is on."""
    town.add("Store", "tank", bus="town", e_nom=3)
    town.add("Generator", "coal", bus="town", p_nom=9, p_min_pu=0.9, committable=True, marginal_cost=30)
    with pytest.warns(DrmodelWarning, match=r"unit commitment.*\(coal\) are held"):
        case = import_pypsa(solved(town))
    assert town.model is not None
    cleared = clear(case)
    assert cleared.generation.sum("offer_tranche").sel(unit="coal").values == pytest.approx([0, 9, 0])
    assert cleared.node_price.sel(node="town").values == pytest.approx([10, 40, 10])
    assert case.offer_price.sel(unit="Store tank", kind="generation").values[1, 0] == pytest.approx(10)


@pytest.mark.slow
def test_edits_after_the_solve_count(town, monkeypatch):
    town.add("Store", "tank", bus="town", e_nom=30)
    solved(town)
    with monkeypatch.context() as patch:
        patch.setattr(optimum, "LARGEST_TO_SOLVE", 0)
        with pytest.warns(DrmodelWarning, match="saved solution is used"):
            assert clear(import_pypsa(town)).node_price.max() == pytest.approx(40)
        town.loads_t.p_set.loc[TIMES[1], "homes"] = 55
        with pytest.raises(InputError, match="not for the loads of snapshot 2030-01-13T21:00"):
            import_pypsa(town)
        town.add("Generator", "solar", bus="town", p_nom_extendable=True, p_nom_min=80, p_nom_max=80)
        with pytest.raises(InputError, match="Generator 'solar' has changed"):
            import_pypsa(town)
    town.generators.loc["solar", "marginal_cost"] = 1
    with pytest.warns(DrmodelWarning, match="other capacities.*solar"):
        assert clear(import_pypsa(town)).node_price.sel(node="town").values == pytest.approx([1, 1, 1])
    town.loads_t.p_set.loc[TIMES[1], "homes"] = 999
    with pytest.raises(InputError, match=r"Store 'tank'.*infeasible"):
        import_pypsa(town)


def saved_solution_warning(network, monkeypatch):
    monkeypatch.setattr(optimum, "LARGEST_TO_SOLVE", 0)
    with pytest.warns(DrmodelWarning) as caught:
        import_pypsa(network)
    return next(text for each in caught if "saved solution is used" in (text := str(each.message)))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["storage", "varied", "quadratic", "committed", "investment", "lossy"])
def test_an_unedited_network_fits_its_saved_solution(pypsa, town, monkeypatch, kind):
    network, options = town, {}
    if kind == "storage":
        network = network_with_storage(pypsa, 1)
    elif kind in ("varied", "quadratic"):
        network = random_network(pypsa, 0, kind == "quadratic")
    elif kind == "committed":
        costs = {"marginal_cost": 20, "start_up_cost": 7, "stand_by_cost": 3}
        town.add("Generator", "coal", bus="town", p_nom=9, p_min_pu=0.9, committable=True, **costs)
    elif kind == "lossy":
        town.lines["r"], options = 0.001, {"transmission_losses": 2}
    else:
        town.investment_periods, options = [2030, 2040], {"multi_investment_periods": True}
        town.investment_period_weightings["objective"] = [3, 1]
    bus = network.buses.index[1]
    network.add("Generator", "new", bus=bus, p_nom_extendable=True, capital_cost=9, marginal_cost=19)
    assert "does not fit" not in saved_solution_warning(solved(network, **options), monkeypatch)


@pytest.mark.slow
def test_edits_are_named_where_the_saved_solution_is_used(pypsa, monkeypatch):
    network = network_with_storage(pypsa, 0)
    network.add("Line", "twin", bus0="a", bus1="b", x=0.2, s_nom=25)
    network.add("Link", "cable", bus0="a", bus1="b", p_nom=5, p_min_pu=0.2, efficiency=0.99)
    network.add("Generator", "spare", bus="a", p_nom=10, marginal_cost=500)
    network.add("Generator", "new", bus="b", p_nom_extendable=True, p_nom_max=5, capital_cost=10)
    solved(network).model.solver_model = None
    assert "does not fit" not in saved_solution_warning(network, monkeypatch)
    for table, name, attribute, value, named in [
        ("generators", "spare", "marginal_cost", 1, "costs or limits of Generator 'spare'"),
        ("generators", "new", "p_max_pu", 0.5, "the limits of Generator 'new'"),
        ("generators", "new", "p_max_pu", 2, "costs or limits of Generator 'new'"),
        ("generators", "new", "capital_cost", 900, "costs and weightings"),
        ("generators", "new", "active", False, "limits of Generator 'new'"),
        ("loads", "a", "bus", "b", "connected to Bus 'a'"),
        ("links", "cable", "efficiency", 0.5, "connected to Bus 'b'"),
        ("lines", "twin", "x", 0.05, "impedance of Line 'twin'"),
        ("storage_units", "battery", "efficiency_store", 0.5, "energy balance of StorageUnit 'battery'"),
        ("storage_units", "battery", "marginal_cost", 90, "costs or limits of StorageUnit 'battery'"),
        ("global_constraints", "carbon", "constant", 1, "GlobalConstraint 'carbon'"),
        ("global_constraints", "carbon", "constant", 999, "GlobalConstraint 'carbon'"),
    ]:
        edited = network.copy()
        getattr(edited, table).loc[name, attribute] = value
        assert named in saved_solution_warning(edited, monkeypatch)


def test_generators_that_shed_load_or_have_no_limit_offer_no_reserve(town):
    town.optimize.add_load_shedding()
    town.add(
        "Generator", ["VoLL", "abroad", "watershed"], bus="town", p_nom=[99, np.inf, 9], marginal_cost=900
    )
    case = import_pypsa(town, reserve_requirement=5)
    offered = case.offer_quantity.sel(kind="reserve").sum("tranche")[0].to_series()
    assert offered[offered > 0].to_dict() == pytest.approx({"cheap": 10, "dear": 10, "watershed": 0.9})


def test_snapshots_of_unequal_length_make_a_whole_day_or_are_refused(pypsa):
    def case_of(snapshots):
        network = pypsa.Network(snapshots=snapshots)
        network.snapshot_weightings.loc[:, :] = np.array([[6], [4], [14]])
        network.add("Bus", "grid")
        network.add("Generator", "hydro", bus="grid", p_nom=300, marginal_cost=10)
        network.add("Load", "homes", bus="grid", p_set=[1, 2, 3])
        return import_pypsa(network)

    case = case_of(pd.to_datetime(["2030-01-01 00:00", "2030-01-01 06:00", "2030-01-01 10:00"]))
    for day in (make_scenarios(case, samples=1, demand_error=0), by_time_of_day(case)):
        assert (day.period_hours, day.demand.values.ravel().tolist()) == (2, [1] * 3 + [2] * 2 + [3] * 7)
    with pytest.raises(InputError, match="weights 'day' above 'dawn'"):
        make_scenarios(case_of(["night", "dawn", "day"]))


def test_storage_with_a_schedule_needs_no_solution(town):
    town.add("StorageUnit", "dam", bus="town", p_nom=30, p_set=[-15, 25, 0])
    assert clear(import_pypsa(town)).node_price.values[:, 1] == pytest.approx([40, 10, 10])


@pytest.mark.slow
@pytest.mark.parametrize("per_period", [False, True])
def test_storage_over_investment_periods(town, per_period):
    town.investment_periods = [2030, 2040]
    town.investment_period_weightings["objective"] = [3, 1]
    town.add("Generator", "new", bus="town", p_nom=99, marginal_cost=20, build_year=2040)
    town.add("Store", "tank", bus="town", e_nom=50, standing_loss=0.1, e_cyclic_per_period=per_period)
    town.add("StorageUnit", "late", bus="town", p_nom=3, build_year=2040, efficiency_store=0.8)
    assert_prices_are_pypsas(town, multi_investment_periods=True)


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
    town.add("GlobalConstraint", "carbon", type="own", constant=5)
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
        ("StorageUnit", {"bus": "far", "p_nom": 1, "marginal_cost": {0: 0, 0.5: 1, 1: 2}}, "piecewise"),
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


def test_the_extra_is_named_where_it_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "pypsa", None)
    with pytest.raises(InputError, match=r"pip install pypsa"):
        import_pypsa("town.nc")


@pytest.mark.slow
def test_scigrid_has_pypsas_prices(pypsa, shared):
    path = shared("networks/scigrid-de.nc")
    right = pypsa.Network(path).buses_t.marginal_price.to_numpy()
    assert clear(import_pypsa(path)).node_price.values == pytest.approx(right, abs=0.001)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ac-dc-meshed", "storage-hvdc"])
def test_pypsas_examples_have_its_prices_as_shipped(pypsa, shared, name):
    assert_prices_are_pypsas(pypsa.Network(shared(f"networks/{name}.nc")))
