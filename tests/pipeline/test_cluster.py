import contextlib
import os
import signal
import socket
import subprocess
import sys

import pytest
from cohorts import write_study
from running import contents, invoke, run

from omicsmed import InputError
from omicsmed.pipeline import cluster
from omicsmed.pipeline.run import run_study
from omicsmed.pipeline.study_file import load_study

distributed = pytest.importorskip("distributed")


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@contextlib.contextmanager
def dask_process(*arguments, cwd):
    command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
    command += ["--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen(command, cwd=cwd, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def running_cluster(folder, workers):
    """Yield the address, the scheduler's process and the workers', each in a folder of its own."""
    address = free_address()
    with contextlib.ExitStack() as stack:
        port = address.rpartition(":")[2]
        processes = [stack.enter_context(dask_process("scheduler", "--port", port, cwd=folder))]
        for number in range(workers):
            (home := folder / f"worker{number}").mkdir()
            worker = dask_process("worker", address, "--no-nanny", "--nthreads", "1", cwd=home)
            processes.append(stack.enter_context(worker))
        with distributed.Client(address, timeout=120, set_as_default=False) as client:
            if workers:
                client.wait_for_workers(workers, timeout=120)
        yield address, *processes


def test_two_workers_match_the_local_result_with_one_killed(tmp_path, cache):
    study = write_study(tmp_path, p=4000, effect=0)
    run(study, out=tmp_path / "local")
    with running_cluster(tmp_path, 2) as (address, _, doomed, _):
        run(study, "--dask-scheduler", address, out=tmp_path / "two")
        seen = []

        def kill_midway(stage, fraction):
            if "on the cluster" in stage:
                seen.append(fraction)
                # Frozen, it keeps its share of the tasks until the other has handed some in.
                doomed.send_signal(signal.SIGKILL if fraction else signal.SIGSTOP)
                if len(seen) == 200:  # it held the job that all tasks need
                    doomed.kill()

        settings = {"out": tmp_path / "killed", "dask_scheduler": address}
        run_study(load_study(study, settings), progress=kill_midway)
        assert doomed.poll() == -signal.SIGKILL
    assert contents(tmp_path / "two") == contents(tmp_path / "local")
    assert contents(tmp_path / "killed") == contents(tmp_path / "local")


@pytest.mark.skipif(not os.path.isdir("/proc/self/cwd"), reason="needs Linux's /proc")  # noqa: PTH112
def test_a_worker_that_cannot_see_the_store_and_a_scheduler_that_dies(study, tmp_path, monkeypatch):
    monkeypatch.chdir(study.parent)
    with running_cluster(tmp_path, 1) as (address, scheduler, _):
        # This path leads somewhere else in each process, as a node's own disk does.
        private = {"dask_scheduler": address, "cache_dir": "/proc/self/cwd/cache"}
        with pytest.raises(InputError, match=r"tcp://127\.0\.0\.1.*cannot see the store"):
            run_study(load_study(study, private))

        def kill_scheduler(stage, fraction):
            if "on the cluster" in stage:
                scheduler.kill()

        with pytest.raises(ConnectionError, match="Dask cluster"):
            run_study(load_study(study, {"dask_scheduler": address}), progress=kill_scheduler)


def test_a_scheduler_without_workers(study, tmp_path, monkeypatch):
    monkeypatch.setenv(cluster.WAIT_VARIABLE, "0")
    with running_cluster(tmp_path, 0) as (address, _):
        assert "no workers" in invoke("run", study, "--dask-scheduler", address, status=1).stderr


def test_an_unreachable_scheduler_is_reported_before_the_ingest(study, cache, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    address = free_address()
    message = invoke("run", study, "--dask-scheduler", address, status=1).stderr
    assert f"No Dask scheduler answered at {address}" in message
    assert not list(cache.rglob("*.h5ad"))
    assert "tcp://HOST:PORT" in invoke("run", study, "--dask-scheduler", "x://", status=2).stderr
