import gc
import os
from pathlib import Path

# As the command does, and before numpy loads: idle BLAS threads and frequent collections waste time.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(200_000, 50, 100)

import pytest  # noqa: E402
import reuse  # noqa: E402

from linopy_dr.errors import naming_flags  # noqa: E402

SHARED = Path(__file__).resolve().parents[2] / "shared"
FOUR_NODE = Path(__file__).parent / "fixtures" / "cases"


@pytest.fixture(scope="session")
def shared():
    """Look up a file of the reference data, skipping the test where it is absent."""

    def find(relative):
        path = SHARED / relative
        if not path.exists():
            pytest.skip(f"needs the reference data ../shared/{relative}, which is not ours to ship")
        return path

    return find


@pytest.fixture(scope="session")
def case_folder(shared):
    """A case's tables by name. Those on the paper's four-node market are committed, and never skip."""
    return lambda name: FOUR_NODE / name if (FOUR_NODE / name).is_dir() else shared(f"cases/{name}")


@pytest.fixture(scope="session", autouse=True)
def models_built_once():
    with pytest.MonkeyPatch.context() as monkeypatch:
        reuse.install(monkeypatch)
        yield


@pytest.fixture(autouse=True)
def private_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("DRMODEL_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))


@pytest.fixture(autouse=True)
def messages_as_written():
    """With flags, so that a test matches the source's words. test_errors.py checks what Python shows."""
    with naming_flags():
        yield
