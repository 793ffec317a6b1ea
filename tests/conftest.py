from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """Look up a file of the reference data, skipping the test where it is absent."""

    def find(relative):
        path = SHARED / relative
        if not path.exists():
            pytest.skip(f"needs the reference data ../shared/{relative}, which is not ours to ship")
        return path

    return find


@pytest.fixture(autouse=True)
def private_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("DRMODEL_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
