import numpy as np
import pandas as pd
import pytest
import xarray as xr

from linopy_dr import InputError
from linopy_dr.case import load_case
from linopy_dr.case.netcdf import write_netcdf
from linopy_dr.stacks.files import read_stacks, write_stacks

CLEAN = "node,kind,tranche,price,quantity\nA,bid,1,13.99,25.125\nA,bid,2,-4.5,14.875\nA,ilr,1,0,30\n"
ROWS = [["A", "bid", 1, 13.99, 25.125], ["A", "bid", 2, -4.5, 14.875], ["A", "ilr", 1, 0, 30]]


@pytest.fixture
def case():
    return load_case("four-node").assign(max_bid_tranches=2, max_ilr_price=20)


@pytest.fixture
def read(case, tmp_path):
    def read_text(text, case=case, encoding="utf-8"):
        (tmp_path / "stacks.csv").write_text(text, encoding=encoding)
        return read_stacks(tmp_path / "stacks.csv", case)

    return read_text


def test_written_stacks_are_read_again(read, case, tmp_path):
    frame = read(CLEAN)
    assert frame.to_numpy().tolist() == ROWS
    write_stacks(frame.assign(price=[1399 * 0.01 + 1e-14, -4.5, 0]), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == CLEAN
    pd.testing.assert_frame_equal(read_stacks(frame[::-1], case), frame)
    frame.to_excel(tmp_path / "stacks.xlsx")
    pd.testing.assert_frame_equal(read_stacks(tmp_path / "stacks.xlsx", case), frame)


def test_stacks_saved_by_a_spreadsheet(read):
    text = "Monday\n\nNode;Kind;Tranche;Price;Quantity\n"
    text += "A;ILR;1;$0,00;30\nA;Bid;2;-$4,50;14,875\nA;Bid;1;$13,99;25,125\n"
    assert read(text, encoding="utf-16").to_numpy().tolist() == ROWS


def test_a_header_alone_is_empty_stacks(read):
    assert read(CLEAN.splitlines()[0]).shape == (0, 5)


def test_equal_prices_and_prices_off_ticks_are_allowed(read):
    assert list(read(CLEAN.replace("13.99", "1.2345").replace("-4.5", "1.2345")).price) == [1.2345, 1.2345, 0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-4.5", "14", "row 3: the stack is not monotone: price 14 follows 13.99. Bid prices must fall"),
        ("1,0,30", "1,5,10\nA,ilr,2,4,10", "row 5: .* ILR prices must rise"),
        ("14.875", "14.876", "row 3: the bid tranches of A reach 40.001 MW"),
        ("0,30", "0,31", "row 4: the ilr tranches of A reach 31 MW .* max_ilr, 30"),
        ("0,30", "0,0", "row 4: quantity 0 is not above zero"),
        ("0,30", "-1,30", "row 4: the ILR price -1 is negative"),
        ("0,30", "21,30", "row 4: price 21 is above max_ilr_price"),
        ("bid,2", "bid,1", "row 3: tranche 1 is a duplicate of row 2"),
        ("bid,2", "bid,1.5", "row 3: tranche 1.5 is not a whole number"),
        ("14.875", "1\nA,bid,3,-5,1", "row 4: A has 3 bid tranches, and max_bid_tranches is 2"),
        ("A,ilr", "B,ilr", "row 4: the case has no site at node 'B'"),
        ("A,ilr", "A,offer", "row 4: kind 'offer' is unknown"),
        (",price", "", "row 1: the column 'price' is missing"),
    ],
)
def test_stacks_that_cannot_be_submitted_are_refused_with_the_row(read, old, new, message):
    with pytest.raises(InputError, match=f"stacks.csv, {message}"):
        read(CLEAN.replace(old, new))


def test_the_limit_is_the_largest_over_the_scenarios(read, case):
    case.site_max_load[1:] = 10
    assert len(read(CLEAN, case)) == 3
    case.site_firm_load[0] = 1
    with pytest.raises(InputError, match="max_load less firm_load, 39 MW"):
        read(CLEAN, case)


def test_each_reserve_class_is_a_stack_of_its_own(read, case):
    text = "node,kind,reserve_class,tranche,price,quantity\nA,ilr,,1,1,30\nA,ilr,fir,1,2,30\nA,bid,,1,9,40\n"
    frame = read(text, case.assign_coords(reserve_class=["FIR", "SIR"]))
    assert frame[["reserve_class", "price"]].to_numpy().tolist() == [["", 9], ["FIR", 2], ["SIR", 1]]
    with pytest.raises(InputError, match="row 3: the case has one class of reserve"):
        read(text)


def test_stacks_come_from_a_solution_or_its_file(case, tmp_path):
    stacks = {
        "bid_price": [13.99, -4.5],
        "bid_quantity": [25.125, 14.875],
        "ilr_price": [0, np.nan],
        "ilr_quantity": [30, np.nan],
    }
    variables = {name: (("site", "tranche"), [values]) for name, values in stacks.items()}
    solution = xr.Dataset(variables, {"site": ["A"], "tranche": [1, 2]})
    write_netcdf(solution, tmp_path / "solution.nc")
    for source in (solution, tmp_path / "solution.nc"):
        assert read_stacks(source, case).to_numpy().tolist() == ROWS
    with pytest.raises(InputError, match="holds no stacks"):
        read_stacks(case, case)
