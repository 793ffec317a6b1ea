"""Compiled kernels are never stale, and no state of their cache or their helper harms a run."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numba
import numpy as np
import psutil
import pytest

import linopy_dr
from linopy_dr.runtime import compiling, jit

ROOT = Path(linopy_dr.__file__).parents[1]
KERNEL = """
import constants
from constants import Pair, helper
from linopy_dr.runtime.jit import kernel

@kernel
def scaled(x, by=constants.DEFAULT):
    return helper(x) * by + constants.SHIFT

@kernel
def outer(x):
    return scaled(x, x)
"""
CONSTANTS = """
from typing import NamedTuple
from linopy_dr.runtime.jit import inner
DEFAULT, SHIFT, FACTORS = 1, 10, (2, 3)
class Pair(NamedTuple):
    first: int
@inner
def helper(x):
    return Pair(x * FACTORS[1]).first
"""


def run(folder, script, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONPATH": str(ROOT)} | variables
    done = subprocess.run(
        [sys.executable, "-B", "-c", script], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "hot.py").write_text(KERNEL)
    (tmp_path / "constants.py").write_text(CONSTANTS)
    return tmp_path


@pytest.mark.thorough
def test_kernels_are_kept_until_something_changes_and_leave_nothing_behind(folder):
    """Fails if numba changes how it names its files, what it raises for bad ones, or its events."""

    def result_and_whether_compiled():
        script = (
            "import hot; from linopy_dr.runtime import compiling as c; print(hot.outer(1), c.seconds() > 0)"
        )
        return run(folder, script).stdout.split()

    assert result_and_whether_compiled() == ["13", "True"]
    assert result_and_whether_compiled() == ["13", "False"]
    before = set((folder / "__pycache__").iterdir())
    (folder / "constants.py").write_text(CONSTANTS.replace("(2, 3)", "(2, 4)"))
    assert result_and_whether_compiled() == ["14", "True"]
    after = set((folder / "__pycache__").iterdir())
    assert len(after) == len(before) and not after & before
    for file in after:
        file.write_bytes(file.read_bytes()[:40])
    assert result_and_whether_compiled() == ["14", "True"]


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="Windows cannot limit the size of files")
def test_kernels_run_on_a_full_disk(folder):
    script = "import hot, resource; resource.setrlimit(resource.RLIMIT_FSIZE, (9, 9)); print(hot.outer(1))"
    assert run(folder, script).stdout.split() == ["13"]


def test_numba_still_honours_its_undocumented_options():
    def allocate(size):
        return len(np.empty(size))

    assert numba.njit(allocate)(3) == 3
    with pytest.raises(numba.TypingError):  # Without reference counts, nothing can be allocated.
        jit.inner(allocate).compile("(int64,)")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("1, 10,", "2, 10,"),
        ("1, 10,", "1, 11,"),
        ("x * F", "x + F"),
        ("first: int", "first: int\n    more: int = 0"),
    ],
)
def test_the_fingerprint_follows_what_a_kernel_reaches(old, new, monkeypatch):
    def fingerprint(text):
        constants, names = type(sys)("constants"), {}
        exec(text, vars(constants))
        monkeypatch.setitem(sys.modules, "constants", constants)
        exec(KERNEL.replace("@kernel", "").replace("* by", "* (lambda: by)()"), names)
        return jit.fingerprint(names["scaled"])

    assert fingerprint(CONSTANTS) == fingerprint(CONSTANTS + "UNUSED = 1")
    assert fingerprint(CONSTANTS) != fingerprint(CONSTANTS.replace(old, new))


def test_a_kept_kernel_loads_without_the_compiler(folder):
    """This rests on numba's private cache class."""
    script = "import hot, sys; print(hot.scaled(1, 1), 'numba.np.linalg' in sys.modules)"
    assert [run(folder, script).stdout.split() for _ in range(2)] == [["13", "True"], ["13", "False"]]


def test_a_command_spares_the_import_of_dask_arrays(tmp_path):
    """This rests on xarray looking for them only once."""
    script = "from linopy_dr.runtime import startup; startup.spare_dask_arrays(); import sys, xarray as xr; "
    script += "xr.DataArray([1.0]).sum(); print('dask.array' in sys.modules); import dask.array"
    assert run(tmp_path, script).stdout.split() == ["False"]


@pytest.mark.skipif(sys.platform != "linux", reason="numba's last resort is found through XDG_CACHE_HOME")
def test_kernels_run_with_no_folder_to_keep_them_in(folder):
    (folder / "__pycache__").touch()  # Files in the way stop even a user who may write anywhere.
    done = run(folder, "import hot; print(hot.scaled(1, 1))", XDG_CACHE_HOME=str(folder / "hot.py"))
    assert done.stdout.split() == ["13"]
    assert done.stderr.count("Set NUMBA_CACHE_DIR") == 1


def test_the_helper_imports_nothing_from_the_users_folder_and_is_reaped(tmp_path, monkeypatch):
    for name in ("linopy_dr", "difflib"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit(9)")
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    helper = compiling.start_helper("linopy_dr.errors")
    give_up = time.monotonic() + 60
    while psutil.pid_exists(helper.pid) and time.monotonic() < give_up:  # A zombie still exists.
        time.sleep(0.05)
    assert not psutil.pid_exists(helper.pid)
    assert helper.wait() == 0


def test_the_helper_ends_with_the_run(tmp_path):
    (tmp_path / "slow.py").write_text("import time; time.sleep(60)")
    script = "from linopy_dr.runtime import compiling; print(compiling.start_helper('slow').pid)"
    done = run(tmp_path, script, PYTHONPATH=os.pathsep.join([str(ROOT), str(tmp_path)]))
    assert not psutil.pid_exists(int(done.stdout))


@pytest.mark.slow
def test_netcdf_files_are_read_and_written_on_many_threads(tmp_path):
    """In a process of its own, since the fault is a crash."""
    script = """
from concurrent.futures import ThreadPoolExecutor
from linopy_dr import load_case
from linopy_dr.files import write_netcdf
def there_and_back(n):
    case = load_case("four-node")
    write_netcdf(case, f"{n}.nc")
    return load_case(f"{n}.nc").equals(case)
print(sum(ThreadPoolExecutor(4).map(there_and_back, range(12))))
"""
    assert run(tmp_path, script).stdout.split() == ["12"]
