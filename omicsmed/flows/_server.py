"""A Prefect server on loopback, as a child process that cannot outlive its parent."""

import os
import runpy
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
from filelock import FileLock, Timeout

from omicsmed._errors import InputError

HOST = "127.0.0.1"
_START_SECONDS = 600
_STOP_SECONDS = 20


@contextmanager
def own_server(home: Path, port: int, password: str | None) -> Iterator[str]:
    """Run a server whose database and log lie in `home`, and yield its address."""
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        lock = FileLock(home / ".serving.lock").acquire(blocking=False)
    except Timeout:
        raise InputError(
            f"Another `omicsmed serve` is serving the same studies from {home}. Stop it first."
        ) from None
    with lock:
        port = _free(port)
        address, log = f"http://{HOST}:{port}", home / "server.log"
        settings = {
            "PREFECT_HOME": str(home),
            "PREFECT_API_URL": f"{address}/api",
            "PREFECT_SERVER_UI_API_URL": "/api",
            # By default the UI is unpacked inside the installation, which may be read-only.
            "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
            # By default any web page open in a browser on this machine may call the API.
            "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": address,
        }
        if password:
            settings["PREFECT_SERVER_API_AUTH_STRING"] = password
        with log.open("ab") as output:
            # A session of its own keeps Ctrl-C from it until the runs have reported their end.
            child = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, "--host", HOST, "--port", str(port)],
                env=os.environ | settings,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        try:
            _wait_until_ready(child, address, log)
            yield address
        finally:
            _stop(child)


def _free(port: int) -> int:
    try:
        with socket.create_server((HOST, port)) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        raise InputError(
            f"Port {port} cannot be used ({os.strerror(error.errno or 0)}). Give another --port, "
            "or set PREFECT_API_URL to use a Prefect server that is already running."
        ) from None


def _wait_until_ready(child: "subprocess.Popen[bytes]", address: str, log: Path) -> None:
    deadline = time.monotonic() + _START_SECONDS
    with httpx.Client(trust_env=False) as client:
        while child.poll() is None and time.monotonic() < deadline:
            with suppress(httpx.TransportError):
                if client.get(f"{address}/api/health").is_success:
                    return
            time.sleep(0.2)
    raise ConnectionError(f"The Prefect server did not start. Its log is {log}")


def _stop(child: "subprocess.Popen[bytes]") -> None:
    assert child.stdin is not None
    child.stdin.close()
    try:
        child.wait(_STOP_SECONDS)
    except subprocess.TimeoutExpired:
        child.kill()
        child.wait()


def _end_with_parent() -> None:
    """Standard input closes when the parent says so or dies, however it dies."""
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(_STOP_SECONDS)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    sys.argv[:1] = ["prefect", "server", "start"]
    runpy.run_module("prefect", run_name="__main__")
