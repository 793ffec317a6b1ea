"""A damaged file is refused or read as it was, and never hangs. An edited one is not damaged."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

from linopy_dr import InputError, export_case, load_case, save_case
from linopy_dr.case import integrity

SECTOR = 512
OLD_CASE = Path(__file__).parents[1] / "releases" / "0.2.0" / "case.nc"


@pytest.fixture
def stored(tmp_path):
    save_case(load_case("four-node"), tmp_path / "case.nc")
    return tmp_path / "case.nc"


def zeroed(content, start, stop):
    return content[:start] + bytes(len(content[start:stop])) + content[stop:]


def damaged_copies(content, flips):
    for start in range(0, len(content), SECTOR):
        yield zeroed(content, start, start + SECTOR)
        yield zeroed(content, start, None)
    random = np.random.default_rng(0)
    for at in [*random.integers(len(content), size=flips), 8, 28, len(content) - 70, len(content) - 1]:
        yield content[:at] + bytes([content[at] ^ 1 << random.integers(8)]) + content[at + 1 :]
    for length in (0, 8, 30, len(content) // 2, len(content) - 100, len(content) - 1):
        yield content[:length]


@pytest.mark.parametrize(
    ("name", "write"),
    [("case.nc", save_case), pytest.param("case.xlsx", export_case, marks=pytest.mark.slow)],
)
def test_damage_anywhere_is_refused_or_harmless(name, write, tmp_path):
    path = tmp_path / name
    write(load_case("four-node"), path)
    whole, refused = load_case(path), 0
    for content in damaged_copies(path.read_bytes(), flips=300):
        path.write_bytes(content)
        try:
            xr.testing.assert_identical(load_case(path), whole)
        except InputError as error:
            assert name in str(error)
            refused += 1
    assert refused > 200


def test_a_case_saved_again_by_xarray_loads(stored, tmp_path):
    case = xr.load_dataset(stored)
    case["site_value"] += 7
    case.to_netcdf(stored)
    xr.testing.assert_equal(load_case(stored).site_value, load_case("four-node").site_value + 7)


def test_a_netcdf3_case_that_is_cut_off_is_refused(stored):
    xr.load_dataset(stored).drop_encoding().to_netcdf(stored, format="NETCDF3_64BIT")
    xr.testing.assert_equal(load_case(stored), load_case("four-node"))
    stored.write_bytes(stored.read_bytes()[:-24])
    with pytest.raises(InputError, match="damaged"):
        load_case(stored)


def test_a_case_edited_in_place_loads(stored):
    with netCDF4.Dataset(stored, "r+") as file:
        file["site_value"][:] = 123.0
    assert (load_case(stored).site_value == 123).all()
    save_case(load_case(stored), stored)
    xr.Dataset({"mine": 4.0}).to_netcdf(stored, mode="a")
    assert load_case(stored).mine == 4


@pytest.mark.parametrize("forks", {integrity.FORKS, False})
def test_a_file_without_a_checksum_cannot_hang(forks, tmp_path, monkeypatch):
    monkeypatch.setattr(integrity, "FORKS", forks)
    assert load_case(OLD_CASE).sizes["scenario"]
    # The library loops for ever over a heap of labels in which one has neither a number nor a length.
    content = OLD_CASE.read_bytes()
    first_label = content.index(b"GCOL") + 16
    (tmp_path / "old.nc").write_bytes(zeroed(content, first_label, first_label + SECTOR))
    monkeypatch.setattr(integrity, "TRIAL_SECONDS", 0.3 if forks else 1.5)
    with pytest.raises(InputError, match=r"old\.nc is not a NetCDF file, or is damaged"):
        load_case(tmp_path / "old.nc")
