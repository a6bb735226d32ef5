"""The command line, with `serve` sped up for the test of its memory.

It makes a day's checks with no pause, printing its memory after each hour's worth. Most requests
of those checks get the real server's last answer to the same question. Runs are forked from a
process that has loaded Prefect already. All else is as in service.
"""

import multiprocessing
import re
import threading
from contextlib import contextmanager

import httpx
import psutil

CHECKS_AN_HOUR = 360


def replay_answers(answers):
    """Answer the checks' requests from `answers`, which the server fills."""
    send = httpx.HTTPTransport.handle_request

    def handle_request(transport, request):
        if threading.current_thread().name != "fast checks":
            return send(transport, request)
        question = request.url.path, re.sub(rb"\d", b"", request.read())  # less the time
        if question not in answers:
            response = send(transport, request)
            answers[question] = response.status_code, response.read()
        status, content = answers[question]
        return httpx.Response(status, content=content)

    httpx.HTTPTransport.handle_request = handle_request


def check_for_a_day():
    from omicsmed.flows._watch import Watch

    answers = {}
    replay_answers(answers)

    def loop(watch):
        for hour in range(1, 25):
            answers.clear()
            for _ in range(CHECKS_AN_HOUR):
                watch.check()
            memory = psutil.Process().memory_info().rss
            print(f"hour {hour}: {memory} bytes, trouble: {watch.trouble}", flush=True)

    @contextmanager
    def checking(watch, seconds):
        threading.Thread(target=loop, args=[watch], name="fast checks", daemon=True).start()
        yield

    Watch.checking = checking


def fork_runs():
    forking = multiprocessing.get_context("forkserver")
    forking.set_forkserver_preload(["omicsmed.flows._study", "prefect.flow_engine"])
    multiprocessing.get_context = lambda method=None: forking


if __name__ == "__main__":
    from omicsmed.cli import main

    check_for_a_day()
    fork_runs()
    main()
