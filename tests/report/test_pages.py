"""Pages and plots: what they say, what they draw, and how a browser shows them."""

import re
import shutil
import subprocess
import sys
from html import unescape
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from markets import random_market, random_tables
from matplotlib.path import Path as Outline
from reuse import built_ahead
from typer.testing import CliRunner

import linopy_dr
from linopy_dr import InputError
from linopy_dr.case import case_from_tables
from linopy_dr.case.netcdf import write_netcdf
from linopy_dr.cases.paper import four_node
from linopy_dr.cli import app
from linopy_dr.commands import terminal
from linopy_dr.report import (
    plot_day,
    plot_day_stacks,
    plot_energy,
    plot_price_map,
    plot_profit,
    plot_stacks,
    plot_study,
    style,
    write_report,
)
from linopy_dr.report.market_words import in_words
from linopy_dr.runtime.formatting import money
from linopy_dr.studies import study

pytestmark = pytest.mark.filterwarnings("ignore::linopy_dr.DrmodelWarning")

SCRIPT = "<script>f()</script>"
LABELS = [SCRIPT, r"$\frac{$", '"><img src=x>', "_日本 &amp;", "s" * 150]
NOTHING_BID = pd.DataFrame(columns=["period", "node", "kind", "tranche", "price", "quantity"])
QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update"
)


def hostile():
    case = four_node().assign_coords(scenario=LABELS).assign_attrs(title=SCRIPT, description=SCRIPT)
    case = case.assign_coords(node=[SCRIPT, *"BCD"], site=[SCRIPT], unit=[f"<b>{n}" for n in "BCD"])
    return case.assign(arc_from=case.arc_from.where(case.arc_from != "A", SCRIPT))


def two_classes():
    tables = random_tables(5, tight=True)
    reserves = [offer for offer in tables["offers"] if offer["kind"] == "reserve"]
    tables["offers"] += [offer | {"reserve_class": "FIR"} for offer in reserves]
    tables["reserve"] = [row | {"fast_requirement": 8} for row in tables["reserve"]]
    return case_from_tables(tables)


def simulated(scenarios):
    stacks = pd.DataFrame(
        {"node": "A", "kind": ["bid", "ilr"], "tranche": 1, "price": [6.1, 2.1], "quantity": 21.3}
    )
    return linopy_dr.simulate(four_node(scenarios), stacks)


def day(scenarios=6, **target):
    """Two periods, whose scenarios alternate."""
    case = four_node(scenarios).assign(scenario_period=("scenario", LABELS[:2] * (scenarios // 2)))
    return case.assign({f"target_{name}": value for name, value in target.items()}).assign_attrs(
        assumed_errors=f"Made up {SCRIPT}"
    )


def backtested():
    actual = four_node(2, seed=3).assign_coords(scenario=LABELS[:2])
    return study("backtest", day(4, max_energy=15, penalty=9), actual=actual, gap=0.05)


MAKERS = {
    "day": lambda: linopy_dr.solve(day(max_energy=15), gap=0.05),
    "backtest": backtested,
    "five": lambda: linopy_dr.solve(hostile(), validate=2),
    "seventy-two": lambda: linopy_dr.solve(four_node(72), gap=0.1),
    "empty": lambda: linopy_dr.solve(four_node(1).assign(site_value=-500), ilr=False),
    "points": lambda: linopy_dr.solve(four_node(2), monotone=False),
    "sites": lambda: linopy_dr.solve(built_ahead(random_market(1, sites=2)), time_limit=1),
    "classes": lambda: linopy_dr.solve(built_ahead(two_classes()), time_limit=1),
    "mip": lambda: linopy_dr.solve(four_node(2), formulation="strengthened", as_published=True),
    "simulation": lambda: simulated(160),
    "sweep": lambda: study("sweep", two_classes(), start=5, stop=5, time_limit=0.5),
    "formulations": lambda: study("formulations", "four-node", sizes=[1], formulations=["price-map"]),
    "sample-size": lambda: study("sample-size", hostile(), sizes=[1, 2], draws=1),
    "policies": lambda: study("policies", hostile()),
}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """The result of that name, and its page, written from its file."""
    folder, results = tmp_path_factory.mktemp("pages"), {}

    def make(name):
        if name not in results:
            result = MAKERS[name]()
            write_netcdf(result, folder / f"{name}.nc")
            results[name] = result, write_report(folder / f"{name}.nc")
        return results[name]

    return make


def words(page):
    return unescape(re.sub(r"<[^>]*>", " ", page.read_text(encoding="utf-8").partition("<body>")[2]))


def line(axes, label):
    return next(each for each in axes.lines if each.get_label() == label).get_xydata()


def test_the_page_opens_with_the_figures_and_the_stacks(made):
    solution, page = made("five")
    opening = " ".join(words(page).partition("Where the stacks clear")[0].split())
    profit, truthful = solution.expected_profit, solution.attrs["truthful_profit"]
    assert f"earn ${profit:.2f} an hour" in opening
    assert f"${profit - truthful:.2f} more than the ${truthful:.2f}" in opening
    assert f"a gap of {(solution.bound - profit) / solution.bound:.3%}" in opening
    for kind in ("bid", "ilr"):
        assert f"1 {solution[f'{kind}_price'][0, 0]:.2f} {solution[f'{kind}_quantity'][0, 0]:.3f}" in opening
    assert all(label in words(page) for label in LABELS)
    assert "What sets the price" in words(page)
    assert f"Clairvoyant profit ${solution.attrs['clairvoyant_profit']:.2f}/h" in opening
    assert f"Profit on unseen scenarios ${solution.attrs['validated_profit']:.2f}/h" in opening


def test_a_page_starts_with_what_was_assumed_and_shows_the_worst_case(made):
    solution, page = made("five")
    text = " ".join(words(page).split())
    order = [
        "What was assumed",
        "worth $14/MWh",
        "The result",
        "Market conduct",
        "Why it differs",
        "worst cases",
    ]
    assert sorted(order, key=text.index) == order
    worst = solution.isel(scenario=solution.profit.values.argmin(), site=0)
    assert f"{worst.scenario.item()} 20.0% {worst['load']:.1f} {worst.truthful_load:.1f}" in text
    assert not re.search("(?i)wait-and-see|foresight|hindsight|before ticks", text)


def test_a_price_axis_is_never_a_band_of_cents():
    axes = style.panels(1, 1)[1][0, 0]
    for prices, least in (([0.19, 0.21], 0.5), ([299.99, 300.01], 100)):
        style.fit_prices(axes, [np.array(prices)], np.array(prices))
        assert np.ptp(axes.get_ylim()) > least


@pytest.mark.parametrize(
    ("name", "label", "said"),
    [
        ("generation", "59, 3", ("Generation offer", "59")),
        ("risk_cover", "SIR, genRisk HLY5", ("Risk that reserve must cover", "SIR, loss of HLY5")),
        ("one_zone", "NI, FIR", ("Reserve sharing over the HVDC link", "")),
        ("my_own_limit", "B, 2", ("My own limit", "B, 2")),
    ],
)
def test_price_setters_are_in_the_markets_words(name, label, said):
    assert in_words(name, label) == said


@pytest.mark.thorough
def test_a_page_claims_only_what_the_result_proves(made, tmp_path):
    assert "There are no stacks to submit" in words(made("points")[1])
    assert "other stacks may earn more" in words(made("mip")[1])
    assert "No stacks can earn more" not in words(made("mip")[1])
    unproven = made("five")[0].assign_attrs(bound=None, gap=None, interrupted=1)
    text = words(write_report(unproven, tmp_path / "page.html"))
    assert "is not proven" in text and "was interrupted" in text and "No stacks can earn more" not in text
    assert (money(1234.01, up=True), money(-2.349, up=True), money(-0.001)) == ("$1,235", "-$2.34", "$0.00")


@pytest.mark.parametrize("name", ["five", "sites", "classes", "simulation"])
def test_every_cleared_point_lies_on_its_stack(made, name):
    drawn = [axes for axes in plot_stacks(made(name)[0]).axes if not axes.texts]
    assert drawn
    for axes in drawn:
        stack, points = line(axes, "Stack"), line(axes, "Cleared")[:, None]
        low, high = np.minimum(stack[:-1], stack[1:]), np.maximum(stack[:-1], stack[1:])
        assert ((points >= low - 1e-5) & (points <= high + 1e-5)).all(axis=2).any(axis=1).all()


def test_the_price_map_has_the_markets_price_where_a_point_is_cleared(made):
    inside = pd.DataFrame(
        {"node": SCRIPT, "kind": ["bid", "ilr"], "tranche": 1, "price": [99, 0], "quantity": [17.3, 6.1]}
    )
    cleared = linopy_dr.simulate(hostile(), inside).sel(scenario=LABELS[1]).isel(site=0)
    figure = plot_price_map(made("five")[0], LABELS[1])
    for axes, price in zip(figure.axes[:2], (cleared.energy_price, cleared.reserve_price), strict=True):
        cells = axes.collections[0]
        holds = [Outline(path.vertices).contains_point((17.3, 6.1)) for path in cells.get_paths()]
        assert cells.get_array()[holds].tolist() == pytest.approx([price.item()])


def test_the_profit_bars_add_up(made):
    solution = made("five")[0]
    axes = plot_profit(solution).axes[0]
    heights = np.sum([bars.datavalues for bars in axes.containers], axis=0)
    np.testing.assert_allclose(heights, solution.profit[:, 0])
    np.testing.assert_allclose(line(axes, "Clairvoyant")[:, 1], solution.clairvoyant_site_profit[:, 0])
    np.testing.assert_allclose(line(axes, "Truthful")[:, 1], solution.truthful_site_profit[:, 0])


def test_a_days_page_has_its_totals_its_errors_and_every_stack(made):
    plan, page = made("day")
    text = " ".join(words(page).split())
    assert f"earn ${plan.total_profit:.2f} over 2 periods of 0.5 h" in text
    assert f"more than {money(plan.total_bound, up=True)}" in text and f"Made up {SCRIPT}" in text
    assert "meets its target of at most 15.0 MWh" in text and f"{plan.target_price.item():.2f} $/MWh" in text
    assert "Truthful bids would break the target" in text and "Truthful profit" not in text
    for price in plan.bid_price.values[plan.bid_quantity.values > 0]:
        assert f" at {price:,.2f}" in text


def test_a_days_plots_show_each_periods_own_scenarios(made):
    plan = made("day")[0]
    loads = plan["load"].values.reshape(3, 2)
    steps = {each.get_label(): each.get_data() for each in plot_day(plan).axes[0].patches}
    np.testing.assert_allclose(steps["Expected"].values, loads.mean(axis=0))
    np.testing.assert_allclose(steps["All scenarios"][::2], [loads.max(axis=0), loads.min(axis=0)])
    energy = plot_energy(plan).axes[0]
    np.testing.assert_allclose(line(energy, "Expected")[-1], [2, plan.expected_energy])
    assert line(energy, "Most energy")[0, 1] == 15
    boxes = plot_day_stacks(plan).axes[0].collections[0]
    heights = [np.ptp(path.vertices[:, 1]) for path in boxes.get_paths()]
    np.testing.assert_allclose(heights, plan.bid_quantity.values[plan.bid_quantity.values > 0], atol=1e-9)
    cleared = line(plot_stacks(plan, period=LABELS[1]).axes[0], "Cleared")
    np.testing.assert_allclose(cleared[:, 0], loads[:, 1] - plan.site_firm_load.values[0, 0])


def test_the_terminal_has_a_line_for_each_period(made, capsys):
    plan = made("day")[0]
    terminal.print_result(plan)
    lines = capsys.readouterr().out.splitlines()
    for label, load in zip(LABELS[:2], plan["load"].values.reshape(3, 2).mean(axis=0), strict=True):
        assert [each.split()[1] for each in lines if label in each] == [f"{load:.1f}"]
    assert any(each.startswith("Expected profit") and f"{plan.total_profit:,.2f} $" in each for each in lines)


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: linopy_dr.solve(day(2), monotone=False), "There are no stacks to submit"),
        (lambda: linopy_dr.simulate(day(2, min_energy=9, penalty=2), NOTHING_BID), "at a penalty of $"),
        (lambda: linopy_dr.solve(four_node(1).assign(target_max_energy=5)), "target of at most 5.0 MWh"),
    ],
)
def test_other_results_with_periods_or_targets(make, said, tmp_path, capsys):
    result = make()
    assert said in words(write_report(result, tmp_path / "page.html"))
    terminal.print_result(result)
    assert "is expected to use" in capsys.readouterr().out


@pytest.mark.thorough
def test_a_backtests_page_compares_the_policies(made, tmp_path):
    result, page = made("backtest")
    profit = result.total_profit.to_series()
    assert f"stacks earn {money(profit['stochastic'])}" in words(page)
    before_penalty = profit + result.total_penalty.values
    gain = line(plot_study(result).axes[0], "Stochastic")[-1, 1]
    assert gain == pytest.approx(before_penalty["stochastic"] - before_penalty["truthful"])
    figures = result[[name for name in result if "policy" in result[name].dims and name != "over_limit"]]
    unfinished = result.assign(figures.where(result.policy == "clairvoyant")).assign_attrs(interrupted=1)
    assert "was interrupted" in words(write_report(unfinished, tmp_path / "page.html"))


@pytest.mark.slow
def test_a_sweep_of_the_risk_weight_draws_what_safety_costs(tmp_path):
    result = study("sweep", "four-node", vary="risk-weight", step=1, gap=0.01)
    own, frontier = result.sel(version="with_ilr"), plot_study(result).axes[1].lines[0].get_xydata()
    np.testing.assert_allclose(frontier.T, [own.tail_profit, own.expected_profit])
    assert money(own.tail_profit.values[-1]) in words(write_report(result, tmp_path / "page.html"))


@pytest.mark.filterwarnings("ignore:Glyph")
@pytest.mark.slow
def test_the_command_saves_plots_too(made, tmp_path):
    source = made("five")[1].with_suffix(".nc")
    arguments = [
        "--out",
        str(tmp_path / "a.html"),
        "--plots",
        str(tmp_path / "plots"),
        "--scenario",
        LABELS[1],
    ]
    assert CliRunner().invoke(app, ["report", str(source), *arguments]).exit_code == 0
    assert f"prices in scenario {LABELS[1]}," in words(tmp_path / "a.html")
    for name in ("stacks", "price-map", "profit"):
        assert (tmp_path / "plots" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert ElementTree.parse(tmp_path / "plots" / f"{name}.svg").getroot().tag.endswith("svg")


@pytest.mark.slow
def test_a_report_loads_neither_pyplot_nor_the_engine(made, tmp_path):
    script = "import sys, linopy_dr.report as r; r.write_report(*sys.argv[1:]); print(*sys.modules)"
    paths = [made("five")[1].with_suffix(".nc"), tmp_path / "page.html"]
    loaded = subprocess.run(
        [sys.executable, "-c", script, *paths], capture_output=True, text=True, check=True
    )
    assert not {"matplotlib.pyplot", "linopy", "numba"} & set(loaded.stdout.split())
    assert paths[1].read_bytes() == made("five")[1].read_bytes()


@pytest.mark.slow
def test_bad_input_is_named(made, tmp_path):
    solution, page = made("five")
    out, source = tmp_path / "page.html", page.with_suffix(".nc")
    for call, message in (
        (lambda: write_report(four_node(), out), "is a case"),
        (lambda: write_report(page, out), "not a NetCDF file"),
        (lambda: write_report(source, source), "is an input"),
        (lambda: write_report(solution), "Give the path"),
        (lambda: write_report(solution.drop_vars("profit"), out), "no variable 'profit'"),
        (lambda: write_report(solution, out, scenario="s9"), "Unknown scenario 's9'"),
        (lambda: write_report(solution, out, plots=page), "Cannot make the folder"),
        (lambda: write_report(made("policies")[0], out, scenario="s01"), "not to a study"),
        (lambda: plot_price_map(made("sites")[0]), "no price maps"),
        (lambda: plot_stacks(solution, "B"), "Unknown site 'B'"),
        (lambda: plot_profit(solution.isel(scenario=0)), "lost its dimension"),
        (lambda: plot_study(solution), "is a solution"),
    ):
        with pytest.raises(InputError, match=message):
            call()
    assert not out.exists()


@pytest.mark.slow
@pytest.mark.parametrize("name", MAKERS)
def test_every_kind_of_result_makes_a_workbook(made, name, tmp_path):
    result = made(name)[0]
    sheets = pd.read_excel(write_report(result, tmp_path / "book.xlsx"), None)
    if result.result == "study":
        assert result.study in sheets["about"]["value"].tolist()
    else:
        np.testing.assert_allclose(sheets["outcomes"]["profit ($/h)"], result.profit.values.ravel())


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="needs playwright, from the dev extra")
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("needs Chromium on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=[*QUIET.split(), "--disable-sync"])


# Level texts as boxes, and whether any text leaves its plot.
BOXES = """svgs => svgs.map(svg => {
    const frame = svg.getBoundingClientRect();
    return [...svg.querySelectorAll('text')].map(text => {
        const box = text.getBoundingClientRect();
        return {text: text.textContent, slanted: /rotate\\(-45/.test(text.getAttribute('transform')),
                box: [box.left + 1, box.top + 1, box.right - 1, box.bottom - 1],
                outside: box.left < frame.left - 2 || box.right > frame.right + 2};
    });
})"""


@pytest.mark.thorough
@pytest.mark.parametrize("name", MAKERS)
def test_in_a_browser(made, browser, name):
    address, tab, faults, requests = made(name)[1].as_uri(), browser.new_page(), [], []
    tab.on("console", lambda message: faults.append(message.text))
    tab.on("pageerror", faults.append)
    tab.on("request", lambda request: requests.append(request.url))
    tab.goto(address)
    assert (faults, requests) == ([], [address])
    assert tab.locator("script, img, b").count() == 0
    assert not re.search(r"\b(nan|None|inf)\b", tab.text_content("body"))
    ids = tab.eval_on_selector_all("[id]", "all => all.map(each => each.id)")
    assert len(ids) == len(set(ids))

    plots = tab.eval_on_selector_all("figure svg", BOXES)
    assert plots
    for texts in plots:
        assert any(re.search(r"\((MWh?|\$/h|s)\b", each["text"]) for each in texts)
        assert not [each["text"] for each in texts if each["outside"]]
        for one, other in combinations([each for each in texts if not each["slanted"]], 2):
            a, b = one["box"], other["box"]
            assert a[2] <= b[0] or b[2] <= a[0] or a[3] <= b[1] or b[3] <= a[1], (one, other)
    tab.set_viewport_size({"width": 400, "height": 800})
    assert tab.evaluate("document.documentElement.scrollWidth") <= 400
    tab.close()
