"""The helpers for model files match by label: no order of labels or of dimensions changes what they give."""

import linopy
import numpy as np
import pandas as pd
import pytest
from xarray import DataArray

from linopy_dr import DrmodelWarning
from linopy_dr.algebra import add_cost, amend, look_up, names, pick, positions, sum_at, sum_named, total

SCENARIOS, UNITS = pd.Index(["s1", "s2"], name="scenario"), pd.Index(["a", "b", "c"], name="unit")
NODES = DataArray(["N", "S"], {"node": ["N", "S"]})
WHERE = DataArray([["N", "N", "S"], ["S", "", "N"]], [SCENARIOS, UNITS])
VALUES = np.array([1, 2, 4, 10, 20, 40, 0])  # of x, by label; the last is for a masked entry


@pytest.fixture
def x():
    with linopy.options as options:
        options["semantics"] = "v1"
        yield linopy.Model().add_variables(coords=[SCENARIOS, UNITS], name="x")


def backwards(array):
    return array.isel({dim: slice(None, None, -1) for dim in array.dims}).transpose()


def value(terms):
    summed = (terms.coeffs.fillna(0) * terms.vars.copy(data=VALUES[terms.vars.values])).sum("_term")
    return (summed + terms.const).sortby(list(summed.dims)).transpose("scenario", ...).values.tolist()


def test_sum_at(x):
    assert value(sum_at(x + 100, backwards(WHERE), NODES, "unit")) == [[203, 104], [140, 110]]
    assert value(sum_at(x.sel(unit=["c", "a"]), WHERE, NODES, "unit")) == [[1, 4], [40, 10]]
    with pytest.raises(ValueError, match=r"unit \['b'\] is not among"):
        sum_at(x, WHERE.sel(unit=["a", "c"]), NODES, "unit")


def test_sum_named(x):
    row = pd.Index([1, 2], name="row")
    source = DataArray([["a", "b"], ["c", "a"]], [SCENARIOS, row])
    weight, owner = DataArray([[1, 10], [2, 3]], [SCENARIOS, row]), DataArray(["N", "S"], [row])
    for table in ((backwards(source), weight, owner), (source, backwards(weight), backwards(owner))):
        assert value(sum_named(x, *table, NODES, "unit")) == [[1, 20], [80, 30]]


def test_amend(x):
    m = x.model
    m.add_constraints(x <= 0, name="row")
    last_first = x.isel(unit=[2, 0], scenario=[1, 0]) + DataArray([7, 5], {"unit": ["c", "a"]})
    amend(m, "row", last_first, total(x, "unit"), mask=backwards(WHERE != ""))
    row = m.constraints["row"]
    assert value(row.lhs) == [[9, 9, 15], [90, 90, 150]]
    assert row.rhs.values.tolist() == [[-5, 0, -7]] * 2
    assert row.mask.values.tolist() == (WHERE != "").values.tolist()
    with pytest.raises(ValueError, match=r"unit \['z'\] is not among"):
        amend(m, "row", x.assign_coords(unit=["a", "b", "z"]))
    with pytest.raises(ValueError, match="no dimension 'node'"):
        amend(m, "row", sum_at(x, WHERE, NODES, "unit"))


def test_pick(x):
    wanted = DataArray([["b", "unknown"], ["c", "a"]], [SCENARIOS, pd.Index([1, 2], name="leg")])
    picked = pick(x, backwards(positions(wanted, x.labels.unit)), "unit")
    assert value(total(picked, "leg")) == [2, 50]


def test_look_up_and_names():
    assert look_up(backwards(DataArray([3, 4], NODES.coords)), WHERE, missing=0).values.tolist() == [
        [3, 3, 4],
        [4, 0, 3],
    ]
    assert np.isnan(look_up(DataArray([3, 4], NODES.coords), WHERE).sel(scenario="s2", unit="b"))
    assert look_up(NODES, WHERE, missing="nowhere").sel(scenario="s2", unit="b") == "nowhere"
    with pytest.raises(ValueError, match="one dimension"):
        look_up(WHERE, WHERE.scenario)
    named = names(backwards(WHERE.sel(unit=["a", "b"])), NODES, "unit")
    assert named.sel(scenario=["s1", "s2"]).values.tolist() == [[True, False], [False, True]]


def test_a_constant_summed_over_scenarios_is_shared_with_a_warning(x):
    with pytest.warns(DrmodelWarning, match="shares it equally"):
        add_cost(x.model, (x + 1).sum())
    assert x.model["fixed_cost"].lower.values.tolist() == [3, 3]
