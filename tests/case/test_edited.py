"""A case edited in xarray comes back in the canonical form, or is refused with the reason."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from linopy_dr import DrmodelWarning, InputError
from linopy_dr.case import load_case, save_case, select_scenarios

pytestmark = pytest.mark.filterwarnings("error::linopy_dr.errors.DrmodelWarning")
BACKWARDS = slice(None, None, -1)


@pytest.fixture
def case():
    return load_case(Path(__file__).parents[1] / "fixtures" / "case-tables")


def retyped(case, old, new):
    return case.assign({name: case[name].astype(new) for name in case.data_vars if case[name].dtype == old})


HARMLESS = {
    "transposed": lambda case: case.transpose(*reversed(list(case.dims))),
    "kinds reversed": lambda case: case.isel(kind=BACKWARDS),
    "stacks reversed": lambda case: case.isel(tranche=BACKWARDS, block=BACKWARDS),
    "tranches renumbered": lambda case: case.assign_coords(tranche=[2, 1]),
    "an unused kind dropped": lambda case: case.drop_sel(kind="reserve"),
    "float32": lambda case: retyped(case, float, "float32"),
    "fixed-width text": lambda case: retyped(case, object, str),
    "flags as integers": lambda case: retyped(case, bool, "int8"),
    "a scalar site": lambda case: case.isel(site=0),
    "a scalar for an array": lambda case: case.assign(site_value=1380),
    "defaults dropped": lambda case: case.drop_vars(["site_hedge_price", "price_tick", "unit_firm_load"]),
    "infinity for no limit": lambda case: case.assign(arc_capacity=case.arc_capacity.fillna(np.inf)),
    "padding zeroed": lambda case: case.assign(offer_quantity=case.offer_quantity.fillna(0)),
    "times parsed": lambda case: case.assign_coords(scenario=pd.to_datetime(case.scenario.values)),
    "filtered with where": lambda case: case.where(case.probability > 0, drop=True),
    "concatenated": lambda case: xr.concat(
        [case.isel(scenario=[0]), case.isel(scenario=[1, 2])], "scenario", data_vars="all"
    ),
    "chunked": lambda case: case.chunk(scenario=1),
}


@pytest.mark.parametrize("edit", HARMLESS)
def test_a_harmless_edit_gives_the_same_case(edit, case):
    again = load_case(HARMLESS[edit](case))
    xr.testing.assert_identical(again, case)
    assert all((again[name].dims, again[name].dtype) == (case[name].dims, case[name].dtype) for name in case)


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF4_CLASSIC", "NETCDF3_CLASSIC", "NETCDF3_64BIT"])
def test_a_case_saved_by_plain_xarray_is_read(form, case, tmp_path):
    save_case(case, tmp_path / "ours.nc")
    with xr.open_dataset(tmp_path / "ours.nc") as opened:
        xr.testing.assert_identical(opened.load(), case)
        opened.to_netcdf(tmp_path / "theirs.nc", format=form)
    xr.testing.assert_identical(load_case(tmp_path / "theirs.nc"), case)


def test_reordered_labels_keep_their_values(case):
    reordered = case.isel(dict.fromkeys(["scenario", "node", "arc", "unit", "island"], BACKWARDS))
    xr.testing.assert_identical(load_case(reordered), reordered)


def test_a_scalar_scenario_is_a_case_of_one(case):
    xr.testing.assert_identical(
        load_case(case.isel(scenario=1)), select_scenarios(case, ["2025-02-26T12:30"])
    )


def test_a_slice_is_rescaled_with_a_warning_only_if_it_is_uneven(case):
    assert_array_equal(load_case(case.isel(scenario=[0, 1])).probability, [0.5, 0.5])
    with pytest.warns(DrmodelWarning, match="sum to 0.75"):
        assert_array_equal(load_case(case.isel(scenario=[1, 2])).probability, [1 / 3, 2 / 3])


def test_the_result_is_a_writable_copy(case):
    before = case.copy(deep=True)
    again = load_case(case)
    for name in again.data_vars:
        again[name].values[...] = "" if again[name].dtype == object else 0
    xr.testing.assert_identical(case, before)


def test_an_edited_price_is_sorted_with_its_quantity(case):
    case.offer_price.loc[:, "HLY2201 HLY5", "generation", 1] = 2000
    assert_array_equal(load_case(case).offer_quantity[0, 0, 0], [380, 1000])


def test_a_users_own_variables_are_kept_and_near_misses_reported(case):
    case["zone_limit"] = xr.DataArray([1.0, 2.0], coords={"zone": ["x", "y"]})
    case["emissions"] = ("unit", [0.4, 0])
    xr.testing.assert_identical(load_case(case), case)
    with pytest.warns(DrmodelWarning, match="Did you mean 'site_value'"):
        load_case(case.assign(site_values=5))


MISTAKES = {
    "unknown node 'Café' in 'arc_to'": lambda case: case.drop_sel(node="Café"),
    "unknown island 'SI'": lambda case: case.sel(island=["NI"]),
    "has no scenario": lambda case: case.isel(scenario=[]),
    "scenario '2025-02-26T12:00' is a duplicate": lambda case: case.isel(scenario=[0, 0]),
    "lost the label of its site": lambda case: case.isel(site=0, drop=True),
    "'node' has no labels": lambda case: case.drop_vars("node"),
    "'site_max_load' .* is missing": lambda case: case.drop_vars("site_max_load"),
    "is not a case": lambda case: case[["demand"]],
    "node 'NA': demand is missing": lambda case: case.assign(demand=case.demand.where(case.node != "NA")),
    "tranche 1: offer_quantity -1000 is negative": lambda c: c.assign(offer_quantity=-c.offer_quantity),
    "offer_price is missing": lambda case: case.assign(offer_quantity=case.offer_quantity.fillna(1)),
    "price_tick must be a single number": lambda case: case.assign(price_tick=case.probability),
    "price_tick is a variable, not an attribute": lambda case: case.assign_attrs(price_tick=1),
    "site_value must hold numbers": lambda case: case.assign(site_value="high"),
    "site '007', block 2: value rises": lambda case: case.assign(utility_value=-case.utility_value),
    "probabilities sum to 2": lambda case: case.assign(probability=2 * case.probability),
    "unknown kind 'wind'": lambda case: case.assign_coords(kind=["wind", "consumption", "reserve", "ilr"]),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_harmful_edit_is_refused(message, case):
    with pytest.raises(InputError, match=message):
        load_case(MISTAKES[message](case))


def test_a_later_format_version_is_named(case, tmp_path):
    case.assign_attrs(format_version=3).drop_vars("unit_node").to_netcdf(tmp_path / "later.nc")
    with pytest.raises(InputError, match=r"later\.nc has format version 3, from a later drmodel"):
        load_case(tmp_path / "later.nc")
