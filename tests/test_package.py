"""The package has one import name, and nothing else in a checkout is found under it."""

from importlib import import_module

import pytest


@pytest.mark.parametrize("name", ["tests", "linopy_dr", "benchmarks", "docs"])
def test_what_lies_beside_the_package_does_not_import(name):
    with pytest.raises(ModuleNotFoundError):
        import_module(f"linopy_dr.{name}")


@pytest.mark.parametrize("name", ["cli", "cases.paper", "models.market"])
def test_what_the_wheel_holds_does_import(name):
    assert import_module(f"linopy_dr.{name}").__name__ == f"linopy_dr.{name}"
