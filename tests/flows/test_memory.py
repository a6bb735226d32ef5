"""`omicsmed serve` lives for months, so its memory must not grow with its checks or its runs."""

import re
import signal
import sys
from pathlib import Path

import psutil
import pytest
from flows.services import Api, Service, environment, free_port, until

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="forks a process that has loaded Prefect"),
]
MB = 2**20
# Room for the allocator's own ups and downs. One Prefect client left behind costs about 1 MB.
FLAT = 10 * MB
WARM_UP_RUNS = 5


def test_memory_is_flat_over_a_day_of_checks_and_over_fifty_runs(study, tmp_path):
    port = free_port()
    api = Api(port)
    sped_up = [sys.executable, "-P", Path(__file__).with_name("sped_up.py")]
    command = [*sped_up, "serve", study, "--cron", "0 0 1 1 *", "--port", port]
    with Service(command, tmp_path / "serve.log", environment(tmp_path / "prefect")) as serve:
        for hour in range(1, 25):
            until(lambda hour=hour: f"hour {hour}:" in serve.output(), serve)
        hourly = re.findall(r"hour \d+: (\d+) bytes, trouble: (.*)", serve.output())
        assert hourly[-1][1] == "None"
        by_hour = [int(memory) for memory, _ in hourly]
        print("MB by hour", [round(memory / MB, 1) for memory in by_hour])
        assert max(by_hour) - by_hour[0] < FLAT

        # A run does the same in `serve` however its study ends, and a broken study ends soonest.
        study.write_text("not toml")
        (deployment,) = api.post("/deployments/filter")
        process, by_run = psutil.Process(serve.process.pid), []
        for _ in range(WARM_UP_RUNS + 50):
            run = api.start(deployment)
            assert until(lambda run=run: api.ended(run), serve)["type"] == "FAILED"
            by_run.append(process.memory_info().rss)
        print("MB by run", [round(memory / MB, 1) for memory in by_run])
        assert by_run[-1] - by_run[WARM_UP_RUNS - 1] < FLAT
        assert serve.stop(signal.SIGTERM) == 0
