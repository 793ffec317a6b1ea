"""Swaps, caps and floors. The exact optima are from a separate big-M model."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from plants import CONTRACTS, four_node
from reference import stacks_table
from small import one_node, rows

from linopy_dr import simulate, solve
from linopy_dr.case import export_case, load_case
from linopy_dr.errors import InputError

THREE = rows(CONTRACTS, ("A", "swap", 6, 9), ("A", "cap", 15, 7.5), ("A", "floor", -10, 6.5))
OPTIMUM = 722.5496


def settlement(contracts, price):
    pays = {
        "swap": lambda strike: price - strike,
        "cap": lambda strike: np.maximum(price - strike, 0),
        "floor": lambda strike: np.maximum(strike - price, 0),
    }
    return sum(c["quantity"] * (pays[c["kind"]](c["strike"]) - c.get("premium", 0)) for c in contracts)


def test_any_number_settle_as_by_hand_and_apart_from_energy():
    random = np.random.default_rng(0)
    book = rows(
        CONTRACTS,
        *(("A", kind, *random.integers([-9, 5, 0], [9, 45, 3])) for kind in ("swap", "cap", "floor") * 5),
    )
    case = one_node((20, 50, 90), site=(30, 60, 0, 0, 4, 12), contracts=book)
    result = simulate(case, stacks_table("A", [(100, 10)])).isel(site=0)
    price = np.array([10, 20, 40])
    assert result.energy_price.values == pytest.approx(price)
    assert result.contract_profit.values == pytest.approx(settlement(book, price))
    assert result.energy_profit.values == pytest.approx((30 - price) * 10 + 4 * (price - 12))
    assert result.profit.values == pytest.approx(result.energy_profit + result.contract_profit)
    assert result.contract_settlement == pytest.approx(settlement(book, price).mean())


def test_three_contracts_are_proven_near_the_exact_optimum():
    solution = solve(four_node(contracts=THREE))
    assert 0.995 * OPTIMUM <= solution.expected_profit <= OPTIMUM <= solution.bound <= 1.01 * OPTIMUM


@pytest.mark.slow
def test_the_mip_gives_the_exact_optimum():
    solution = solve(four_node(contracts=THREE), formulation="strengthened", gap=1e-7)
    assert solution.objective == pytest.approx(OPTIMUM, abs=1e-3)


def test_a_consumer_file_from_before_contracts_settles_them_too(tmp_path):
    shutil.copy(Path(__file__).parents[1] / "releases/0.1.0/init/models/consumer.py", tmp_path)
    result = simulate(one_node(contracts=THREE), stacks_table("A", [(100, 10)]), models=tmp_path)
    assert result.contract_settlement == pytest.approx(settlement(THREE, 10))


def test_contracts_survive_files_and_raise_the_format_version(tmp_path):
    case = one_node((20, 50), contracts=[*THREE, THREE[1] | {"scenario": "s2", "premium": 2}])
    export_case(case, tmp_path / "tables")
    assert load_case(tmp_path / "tables").equals(case)
    assert case.contract_quantity.count("contract").values.ravel().tolist() == [3, 1]
    assert (case.format_version, one_node().format_version) == (2, 1)


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        (("B", "cap", 1, 1), "contracts.*row.*unknown site 'B'.*add it to the consumer table"),
        (("A", "collar", 1, 1), "contracts.*row.*collar.*swap"),
        (("A", "cap", 1), "contracts.*strike"),
    ],
)
def test_a_faulty_contract_is_refused(row, fault):
    with pytest.raises(InputError, match=fault):
        one_node(contracts=rows(CONTRACTS, row))
