"""However the scenarios are mapped, the stacks are the same."""

import itertools
import os
import socket
import threading
import time
from pathlib import Path

import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from markets import random_market

from linopy_dr import InputError, load_case, solve
from linopy_dr.market.model_files import BUNDLED
from linopy_dr.pricemap.value_function import mapped as mapping
from linopy_dr.runtime import workers

pytestmark = pytest.mark.filterwarnings("ignore::linopy_dr.errors.DrmodelWarning")
STACKS = ["bid_price", "bid_quantity", "ilr_price", "ilr_quantity"]


@pytest.fixture
def case():
    return random_market(3, 6)


@pytest.fixture
def mapped(monkeypatch):
    """The scenarios that have been mapped, rather than read from the cache."""
    scenarios, original = [], mapping.map_prices

    def counting(program, polygon):
        scenarios.append(program.scenario)
        return original(program, polygon)

    monkeypatch.setattr(mapping, "map_prices", counting)
    return scenarios


def entries():
    return sorted(Path(os.environ["DRMODEL_CACHE_DIR"]).iterdir())


def test_another_value_or_tranche_limit_maps_nothing(case, mapped):
    solve(case)
    other = case.assign(site_value=case.site_value + 3, max_bid_tranches=2.0)
    cached = solve(other)
    assert len(mapped) == 6
    xr.testing.assert_equal(cached[STACKS], solve(other, cache=False)[STACKS])


@pytest.mark.slow
def test_what_a_map_depends_on_maps_afresh(case, mapped, tmp_path):
    solve(case)
    case["demand"][0, 0] += 1
    solve(case)
    assert mapped[6:] == ["s1"]
    solve(case.assign(site_max_load=case.site_max_load + 1))
    (tmp_path / "market.py").write_bytes((BUNDLED / "market.py").read_bytes() + b"# edited\n")
    solve(case, models=tmp_path)
    assert len(mapped) == 6 + 1 + 6  # A comment changes no market.


def test_damaged_entries_are_mapped_again(case, mapped):
    first = solve(case)
    cut, flipped, swapped, source = entries()[:4]
    cut.write_bytes(cut.read_bytes()[:50])
    flipped.write_bytes(flipped.read_bytes()[:200] + b"\x55" + flipped.read_bytes()[201:])
    swapped.write_bytes(source.read_bytes())
    xr.testing.assert_equal(solve(case)[STACKS], first[STACKS])
    assert len(mapped) == 9


def test_the_cache_can_be_off_small_or_unwritable(case, monkeypatch, tmp_path):
    profit = solve(case, cache=False).expected_profit
    assert not entries()
    monkeypatch.setenv("DRMODEL_CACHE_MB", "0.005")
    solve(case)
    assert 0 < sum(entry.stat().st_size for entry in entries()) <= 5000
    (tmp_path / "file").touch()
    monkeypatch.setenv("DRMODEL_CACHE_DIR", str(tmp_path / "file" / "cache"))
    assert solve(case).expected_profit == profit


@pytest.mark.slow
def test_local_processes(case):
    xr.testing.assert_equal(
        solve(case, jobs=2, cache=False)[STACKS], solve(case, jobs=1, cache=False)[STACKS]
    )


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker():
    case, killed = random_market(3, 20), []
    alone = solve(case, gap=0.02, cache=False)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        pids = client.run(os.getpid)

        def kill_a_busy_worker():
            give_up = time.monotonic() + 60
            while not killed and time.monotonic() < give_up:
                busy = [address for address, tasks in client.processing().items() if tasks]
                if busy:
                    psutil.Process(pids[busy[0]]).kill()
                    killed.append(busy[0])
                time.sleep(0.01)

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        together = solve(case, gap=0.02, cache=False, scheduler=cluster.scheduler_address)
        killer.join()
    assert killed
    xr.testing.assert_equal(together[STACKS], alone[STACKS])


def test_a_scheduler_that_does_not_answer(case, monkeypatch):
    monkeypatch.setattr("linopy_dr.runtime.cluster.CONNECT_SECONDS", 0.5)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no dask scheduler answers"):
            solve(case, scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")


def time_out():
    raise TimeoutError("the task's own")


def test_a_task_that_times_out_is_an_error_and_not_a_wait():
    in_threads = {
        "processes": False,
        "protocol": "tcp://",
        "host": "127.0.0.1",
        "n_workers": 1,
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**in_threads) as cluster:
        for scheduler in (None, cluster.scheduler_address):
            with workers.Workers(scheduler=scheduler) as pool, pytest.raises(TimeoutError, match="own"):
                list(pool.run(time_out, [()], ""))


@pytest.mark.slow
def test_two_sites_on_a_cluster_that_loses_a_worker(monkeypatch):
    """Several sites are not mapped: each scenario is housed on a worker, and grows there."""
    case = load_case("four-node")
    case = case.reindex(site=[*case.site.values, next(n for n in case.node.values if n not in case.site)])
    for name in (name for name in case.data_vars if name.startswith("site_")):
        case[name] = case[name].fillna(case[name].isel(site=0, drop=True))
    alone = solve(case, gap=0.01, time_limit=600)
    run_housed, calls, killed = workers.Workers.run_housed, itertools.count(), []

    def after_a_loss(self, task, arguments, label=""):
        arguments = list(arguments)
        if next(calls) == 4:
            killed.extend(run_housed(self, lambda _: os.getpid(), [arguments[0][:1]]))
            psutil.Process(killed[0]).kill()
        return run_housed(self, task, arguments, label)

    monkeypatch.setattr(workers.Workers, "run_housed", after_a_loss)
    together = solve(case, gap=0.01, time_limit=600, jobs=2)
    assert killed
    xr.testing.assert_equal(together[STACKS], alone[STACKS])
