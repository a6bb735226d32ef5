"""Locks between real processes, with flock and without."""

import errno
import fcntl
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from omicsmed import InputError
from omicsmed.io.cache import locks
from omicsmed.io.cache.files import locked, writers_lock

HOLD = """
import errno, fcntl, pathlib, socket, sys
from omicsmed.io.cache import files, locks
def refuse(*_):
    raise OSError(errno.ENOSYS, "no flock")
if sys.argv[2:]:
    fcntl.flock, locks.LEASE_SECONDS = refuse, float(sys.argv[2])
with files.locked(pathlib.Path(sys.argv[1])):
    print("held", flush=True)
    input()
"""


@contextmanager
def holder(*arguments):
    command, pipe = [sys.executable, "-c", HOLD, *map(str, arguments)], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as process:
        try:
            assert process.stdout.readline() == "held\n"
            yield process
        finally:
            process.kill()


def test_a_wait_says_for_what_and_for_whom_and_ends(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv(locks.WAIT_VARIABLE, "1")
    monkeypatch.setattr(locks, "_UNANNOUNCED_SECONDS", -1)
    with holder(tmp_path / "x") as other:
        with pytest.raises(locks.Busy, match=locks.WAIT_VARIABLE) as caught, locked(tmp_path / "x"):
            pass
        assert locks.is_held(writers_lock(tmp_path / "x"))
    who = f"process {other.pid} of {locks.user_name()} on {socket.gethostname()} since 2"
    (announced,) = caplog.messages
    for message in (announced, str(caught.value)):
        assert f"{tmp_path / 'x'}, held by {who}" in message
    with locked(tmp_path / "x"):  # its holder was killed
        pass


def test_a_wait_that_is_no_number(tmp_path, monkeypatch):
    monkeypatch.setenv(locks.WAIT_VARIABLE, "1h")
    with pytest.raises(InputError, match="must be a whole number"), locked(tmp_path / "x"):
        pass


def test_deleting_a_lock_file_lets_no_two_in(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "_POLL_SECONDS", 0)
    lock, inside = tmp_path / "lock", threading.Lock()

    def take(_):
        with locks.hold(lock, "x", 120):
            assert inside.acquire(blocking=False)
            (tmp_path / "work").write_text("lets the other threads run")
            inside.release()
            lock.unlink()

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(take, range(400)))


@pytest.mark.slow
def test_without_flock_a_live_holder_keeps_its_lock_and_a_silent_one_loses_it(
    tmp_path, monkeypatch
):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "no flock")

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(locks, "LEASE_SECONDS", 6.0)
    monkeypatch.setenv(locks.WAIT_VARIABLE, "0")
    with holder(tmp_path / "x", locks.LEASE_SECONDS) as other:
        with pytest.raises(locks.Busy, match=f"process {other.pid} "), locked(tmp_path / "x"):
            pass
        assert locks.is_held(writers_lock(tmp_path / "x"))
        # Like a holder on a host that has died, it cannot be seen to be gone.
        other.send_signal(signal.SIGSTOP)
        with locked(tmp_path / "x"):
            pass
    assert not locks.is_held(writers_lock(tmp_path / "x"))
