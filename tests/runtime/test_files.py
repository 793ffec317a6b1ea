import numpy as np
import pandas as pd
import pytest
import xarray as xr

from linopy_dr import InputError
from linopy_dr.case import bundled_cases
from linopy_dr.case.netcdf import read_netcdf, write_netcdf
from linopy_dr.case.outputs import check_outputs
from linopy_dr.runtime.datasets import variable_of
from linopy_dr.runtime.writing import atomic_path, write_table


@pytest.mark.parametrize("failure", [KeyboardInterrupt, ValueError])
def test_a_failure_part_way_leaves_the_earlier_file_whole(failure, tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("earlier")
    with pytest.raises(failure), atomic_path(path) as temporary:
        temporary.write_text("hal")
        raise failure
    assert path.read_text() == "earlier" and list(tmp_path.iterdir()) == [path]
    with atomic_path(path) as temporary:
        temporary.write_text("later")
    assert path.read_text() == "later" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        (["nowhere/out.nc"], "there is no folder nowhere"),
        (["case.nc/out.nc"], "there is no folder"),
        ([".."], "it is a folder"),
        (["x" * 300], "Cannot write"),
        (["tables/../case.nc"], "is an input"),
        (["tables/nodes.csv"], "is part of the input"),
        (["tables/Demand.CSV"], "is part of the input"),
        ([bundled_cases()["four-node"]], "is an input"),
        (["out.nc", "tables/../out.nc"], "Two outputs"),
    ],
)
def test_a_bad_output_is_refused_before_any_work(outputs, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tables").mkdir()
    (tmp_path / "tables" / "nodes.csv").touch()
    (tmp_path / "case.nc").touch()
    inputs = ["case.nc", "tables", "four-node", None]
    check_outputs(["out.nc", "tables/stacks.csv", None], inputs)
    with pytest.raises(InputError, match=message):
        check_outputs(outputs, inputs)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["case.nc", "nodes.csv", "tables"]


def test_any_result_opens_with_plain_xarray(tmp_path):
    result = xr.Dataset(
        {
            "where": (("row", "column"), np.array([["Ōhau", ""], ["NA", "007"]], object)),
            "tied": ("row", [True, False]),
            "wait": ("row", [1.5, np.nan], {"units": "seconds", "note": None}),
            "nothing": (("row", "site"), np.zeros((2, 0), object)),
            "name": "text",
        },
        {"row": pd.Index(["a", "b"], dtype="str"), "column": [1, 2], "site": np.zeros(0, object)},
        {"bound": None, "monotone": True, "status": "optimal", "gap": 0.25},
    )
    write_netcdf(result, tmp_path / "result.nc")
    for opened in (
        xr.load_dataset(tmp_path / "result.nc", decode_timedelta=False),
        read_netcdf(tmp_path / "result.nc"),
    ):
        xr.testing.assert_equal(opened, result)
        assert opened.tied.dtype == bool
        assert opened.attrs == {"format_version": 1, "monotone": 1, "status": "optimal", "gap": 0.25}


def test_a_table_keeps_text_as_text_and_numbers_as_numbers(tmp_path):
    frame = pd.DataFrame(
        {"node": ["=A1", "-B", "C"], "price": [-1.5, np.nan, -0.0], "on": [True, False, True]}
    )
    write_table(frame, tmp_path / "prices.csv")
    assert (tmp_path / "prices.csv").read_bytes() == b"node,price,on\n'=A1,-1.5,1\n'-B,,0\nC,0,1\n"


def test_xarray_still_takes_text_without_copying_it():
    labels = np.array([["north", "south"], ["north", ""]], object)
    assert variable_of(("scenario", "arc"), labels).values is labels
