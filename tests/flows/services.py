"""Real processes on loopback, and questions to a Prefect server over plain HTTP."""

import json
import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import httpx
import psutil

PATIENCE = 300  # seconds; only a failing test waits this long
NO_TELEMETRY = {"DO_NOT_TRACK": "1", "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}
# Prefect's cron takes seconds as a sixth field.
EVERY_FEW_SECONDS = "* * * * * */5"


def environment(home, **settings):
    """This environment less anyone's Prefect settings, with a server that reacts quickly."""
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("PREFECT_")}
    return {
        **inherited,
        **NO_TELEMETRY,
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "PREFECT_HOME": str(home),
        "PREFECT_RUNNER_POLL_FREQUENCY": "1",
        "PREFECT_SERVER_SERVICES_SCHEDULER_RECENT_DEPLOYMENTS_LOOP_SECONDS": "1",
        **settings,
    }


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def until(condition, *services):
    """Poll until `condition` gives something true, for as long as the services live."""
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        ended = any(service.process.poll() is not None for service in services)
        if ended or time.monotonic() > deadline:
            logs = "\n".join(service.output()[-6000:] for service in services)
            raise AssertionError(f"{'A service ended' if ended else 'Timed out'}.\n{logs}")
        time.sleep(0.25)
    return found


class Service:
    """A command whose output goes to a file. It and its descendants end with the block."""

    def __init__(self, command, log, env, **options):
        self.log, self._family = log, set()
        with log.open("wb") as output:
            self.process = subprocess.Popen(
                [str(word) for word in command],
                env=env,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
                **options,
            )
        self._family.add(psutil.Process(self.process.pid))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def output(self):
        return self.log.read_text()

    def family(self):
        """The living among the process and all that it has been seen to start."""
        for member in list(self._family):
            with suppress(psutil.NoSuchProcess):
                self._family.update(member.children(recursive=True))
        return [member for member in self._family if is_alive(member)]

    def stop(self, signal, whole_group=False):
        """Send a signal, wait until the whole family is gone, and return the exit status."""
        self.family()
        (os.killpg if whole_group else os.kill)(self.process.pid, signal)
        status = self.process.wait(PATIENCE)
        until(lambda: not self.family())
        return status

    def kill(self):
        """End the whole family at once, as a power cut would."""
        for member in self.family():
            with suppress(psutil.NoSuchProcess):
                member.kill()
        self.process.wait()
        until(lambda: not self.family())


class Webhook(ThreadingHTTPServer):
    """`received` lists the JSON that was posted to `url`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Receiver)
        self.url = f"http://127.0.0.1:{self.server_port}/hush"
        self.received, self.status = [], 200
        threading.Thread(target=self.serve_forever, args=(0.01,)).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def subjects(self):
        return [message["subject"].removeprefix("omicsmed: ") for message in self.received]


class _Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.received.append(
            json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        )
        self.send_response(self.server.status)
        self.end_headers()

    def log_message(self, *_):
        pass


class Api:
    def __init__(self, port, password=None):
        self.url = f"http://127.0.0.1:{port}/api"
        self._auth = password and tuple(password.split(":", 1))

    def request(self, method, path, body=None):
        """Ask again after a 503, as Prefect's own client does: its SQLite database was busy."""
        # There is no TLS here, and loading the certificates would cost more than the request.
        options = {"auth": self._auth, "timeout": PATIENCE, "trust_env": False, "verify": False}
        for _ in range(20):
            response = httpx.request(method, self.url + path, json=body, **options)
            if response.status_code != 503:
                break
            time.sleep(0.5)
        return response

    def post(self, path, body=None):
        return self.request("POST", path, body or {}).raise_for_status().json()

    def runs(self, **where):
        """Flow runs in the order that they were due, filtered as the API's `flow_runs` are."""
        return self.post(
            "/flow_runs/filter", {"flow_runs": where, "sort": "EXPECTED_START_TIME_ASC"}
        )

    def in_state(self, *types):
        return self.runs(state={"type": {"any_": types}})

    def start(self, deployment, **fields):
        return self.post(f"/deployments/{deployment['id']}/create_flow_run", fields)

    def ended(self, run):
        """The run's state once that is final, else None."""
        state = self.request("GET", f"/flow_runs/{run['id']}").json()["state"]
        return state if state["type"] in ("COMPLETED", "FAILED", "CRASHED", "CANCELLED") else None
