import contextlib
import os
import re
import signal
import socket
import subprocess
import sys

import pytest
from cohorts import write_regional_study, write_study
from running import contents, invoke, run

from omicsmed import InputError
from omicsmed.pipeline import cluster
from omicsmed.pipeline.run import run_study
from omicsmed.pipeline.study_file import load_study

pytestmark = pytest.mark.slow
distributed = pytest.importorskip("distributed")
WITHOUT_OMICSMED = "import sys; sys.modules['omicsmed'] = None"


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@contextlib.contextmanager
def dask_process(*arguments, cwd, prelude=""):
    command = [sys.executable, "-c", f"{prelude}\nfrom dask.__main__ import main; main()"]
    command += [*arguments, "--host", "127.0.0.1", "--no-dashboard"]
    command += ["--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen(command, cwd=cwd, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def worker_process(address, cwd, prelude):
    return dask_process(
        "worker", address, "--no-nanny", "--nthreads", "1", cwd=cwd, prelude=prelude
    )


@contextlib.contextmanager
def running_cluster(folder, workers, prelude=""):
    """Yield the address, the scheduler's process and the workers', each in a folder of its own."""
    address = free_address()
    with contextlib.ExitStack() as stack:
        port = address.rpartition(":")[2]
        scheduler = dask_process("scheduler", "--port", port, cwd=folder, prelude=prelude)
        processes = [stack.enter_context(scheduler)]
        for number in range(workers):
            (home := folder / f"worker{number}").mkdir()
            worker = worker_process(address, home, prelude)
            processes.append(stack.enter_context(worker))
        with distributed.Client(address, timeout=300, set_as_default=False) as client:
            if workers:
                client.wait_for_workers(workers, timeout=300)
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


def test_factors_repeats_and_the_cox_test_match_the_local_result(tmp_path, cache):
    study = write_study(tmp_path, p=1500)
    with running_cluster(tmp_path, 2) as (address, *_):
        for name, flags in {"cox": ["--cpg-test", "cox"], "factors": ["--factors", 3]}.items():
            local = run(study, *flags, out=tmp_path / name)
            assert local["robustness"]
            assert local["conditional"]["cpgs_in_model"]  # so it made both of its passes
            run(study, *flags, "--dask-scheduler", address, out=tmp_path / f"{name}-dask")
            assert contents(tmp_path / f"{name}-dask") == contents(tmp_path / name)


def test_regions_match_the_local_result_and_leave_no_store_behind(tmp_path, cache):
    study = write_regional_study(tmp_path)
    assert run(study, "--regions", "auto", out=tmp_path / "local")["mediators"]
    with running_cluster(tmp_path, 1) as (address, *_):
        run(study, "--regions", "auto", "--dask-scheduler", address, out=tmp_path / "dask")
    assert contents(tmp_path / "dask") == contents(tmp_path / "local")
    assert not list(cache.rglob("regions.h5ad"))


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


def test_a_scheduler_and_a_worker_without_omicsmed_are_named_at_once(study, tmp_path, cache):
    with running_cluster(tmp_path, 1, WITHOUT_OMICSMED) as (address, *processes):
        message = invoke("run", study, "--dask-scheduler", address, status=2).stderr
        assert re.search(r"Install it for the scheduler \(.*omicsmed.*worker tcp://127", message)
        assert [process.poll() for process in processes] == [None, None]
    assert not list(cache.rglob("*.h5ad"))


def test_no_worker_and_then_one_of_another_version(study, tmp_path, monkeypatch):
    with running_cluster(tmp_path, 0) as (address, _), contextlib.ExitStack() as stack:
        monkeypatch.setenv(cluster.WAIT_VARIABLE, "0")
        assert "no workers" in invoke("run", study, "--dask-scheduler", address, status=1).stderr
        monkeypatch.delenv(cluster.WAIT_VARIABLE)
        late = [worker_process(address, tmp_path, "import omicsmed; omicsmed.__version__ = '0.0'")]

        def join_late(stage, _):
            if "Waiting for Dask workers" in stage and late:
                stack.enter_context(late.pop())

        with pytest.raises(InputError, match=r"Install it for worker tcp://.* \(it has 0\.0\)"):
            run_study(load_study(study, {"dask_scheduler": address}), progress=join_late)


def test_an_unreachable_scheduler_is_reported_before_the_ingest(study, cache, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    address = free_address()
    message = invoke("run", study, "--dask-scheduler", address, status=1).stderr
    assert f"No Dask scheduler answered at {address}" in message
    assert not list(cache.rglob("*.h5ad"))
    assert "tcp://HOST:PORT" in invoke("run", study, "--dask-scheduler", "x://", status=2).stderr
