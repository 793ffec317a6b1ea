"""Lost workers, signals and full disks."""

import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
from distributed import LocalCluster

from linopy_dr import InputError, export_case, load_case, save_case
from linopy_dr.runtime import cluster, signals
from linopy_dr.runtime.workers import Workers

posix = pytest.mark.skipif(os.name != "posix", reason="Windows has no such signals or limits")


@pytest.mark.thorough
def test_housed_objects_outlive_their_workers(tmp_path):
    def append(items, item, fuse=None):
        if fuse and fuse.exists():
            fuse.unlink()
            psutil.Process().kill()
        items.append(item)
        if item == "bad":
            raise ValueError("the task's own")
        return list(items)

    with Workers(2) as workers:
        lists = workers.house([["a"], ["b"], ["c"]])
        list(workers.run_housed(append, [(each, 1) for each in lists]))
        with pytest.raises(ValueError, match="own"):
            list(workers.run_housed(append, [(lists[0], "bad")]))
        (fuse := tmp_path / "fuse").touch()
        list(workers.run_housed(append, [(lists[0], 2, fuse), (lists[1], 2)]))  # lost during a call
        [idle] = workers.run_housed(lambda _: os.getpid(), [(lists[1],)])
        psutil.Process(idle).kill()  # and between two
        found = list(workers.run_housed(append, [(each, 3) for each in lists], "Counted"))
    assert not fuse.exists()
    assert found == [["a", 1, "bad", 2, 3], ["b", 1, 2, 3], ["c", 1, 3]]


@pytest.mark.slow
def test_a_task_that_ends_every_worker_is_an_error():
    def die(*_):
        psutil.Process().kill()

    with Workers(2) as workers:
        with pytest.raises(InputError, match="ended several workers"):
            list(workers.run_housed(die, [workers.house([[]])]))
        with pytest.raises(InputError, match="ended several workers"):
            list(workers.run(die, [()], ""))


def test_a_cluster_has_its_real_size_and_results_may_come_at_any_moment(monkeypatch):
    monkeypatch.setattr(cluster, "POLL_SECONDS", 0.002)
    options = {
        "processes": False,
        "protocol": "tcp://",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=3, **options) as running,
        Workers(scheduler=running.scheduler_address) as workers,
    ):
        assert (workers.at_once, Workers(4).at_once, Workers().at_once) == (6, 4, 1)
        for number in range(10):
            assert list(workers.run(lambda n: time.sleep(n / 2000) or n, [(number,)], "")) == [number]


@posix
@pytest.mark.parametrize("on_ctrl_c", [signal.default_int_handler, signal.SIG_IGN])
@pytest.mark.parametrize("number", signals.REQUESTS)
def test_a_request_to_end_is_one_ctrl_c(number, on_ctrl_c, monkeypatch):
    before = signal.signal(signal.SIGINT, on_ctrl_c), signal.signal(number, signal.SIG_DFL)
    noted = []
    try:
        with signals.termination_as_interrupt(), signals.interrupt_deferred(lambda: noted.append(True)):
            signal.raise_signal(number)
            signal.raise_signal(number)
            assert noted == [True]
            monkeypatch.setattr(signals, "REPEAT_SECONDS", 0.0)
            with pytest.raises(KeyboardInterrupt):
                signal.raise_signal(number)
        assert (signal.getsignal(signal.SIGINT), signal.getsignal(number)) == (on_ctrl_c, signal.SIG_DFL)
    finally:
        signal.signal(signal.SIGINT, before[0])
        signal.signal(number, before[1])


@posix
@pytest.mark.slow
def test_a_terminated_command_reaps_its_workers(tmp_path):
    command = [sys.executable, "-m", "linopy_dr", "run", "four-node-96", "--gap", "0", "--jobs", "2"]
    with psutil.Popen(
        command, cwd=tmp_path, stderr=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as run:
        while len(children := run.children()) < 3:  # with multiprocessing's own tracker
            time.sleep(0.05)
        run.terminate()
        errors = run.communicate(timeout=120)[1]
    assert run.returncode == 130 and "Traceback" not in errors
    _, alive = psutil.wait_procs(children, timeout=10)
    assert all(each.status() == psutil.STATUS_ZOMBIE for each in alive)


@posix
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("room", [0, 100, 3000])
@pytest.mark.parametrize(
    ("name", "write"), [("case.nc", save_case), ("case.xlsx", export_case), ("tables", export_case)]
)
def test_a_full_disk_leaves_the_older_file_and_nothing_else(name, write, room, tmp_path):
    import resource  # noqa: PLC0415

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    write(load_case("single-node"), tmp_path / name)
    before, larger = contents(), load_case("two-island")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        for each in (name, f"new-{name}"):
            with pytest.raises(InputError, match=r"Cannot write .* room"):
                write(larger, tmp_path / each)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents() == before
