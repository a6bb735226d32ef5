"""The command line, with `serve` sped up for the test of its memory.

It makes a day's checks with no pause, printing its memory after each hour's worth. Most requests
of those checks get the real server's last answer to the same question. Runs are forked from a
process that has loaded Prefect already. All else is as in service.
"""

import multiprocessing
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import psutil

CHECKS_AN_HOUR = 360


def replay_answers(answers):
    """Answer the checks' requests from `answers`, which the real server fills.

    They go over a real connection, since a response that holds on to its connection is what keeps
    a discarded client in memory.
    """

    class Replay(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def do_GET(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, content = answers[question_of(self.path, body)]
            self.send_response(status)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content)

        do_POST = do_GET

        def log_message(self, *_):
            pass

    replay = ThreadingHTTPServer(("127.0.0.1", 0), Replay)
    threading.Thread(target=replay.serve_forever, daemon=True).start()
    send = httpx.HTTPTransport.handle_request

    def handle_request(transport, request):
        if threading.current_thread().name == "fast checks":
            question = question_of(request.url.raw_path.decode(), request.read())
            if question not in answers:
                response = send(transport, request)
                answers[question] = response.status_code, response.read()
            request.url = request.url.copy_with(port=replay.server_port)
        return send(transport, request)

    httpx.HTTPTransport.handle_request = handle_request


def question_of(path, body):
    """Identify a request, less the present time that its body may hold."""
    return path, re.sub(rb'"\d{4}-\d\d-\d\dT[^"]*"', b"", body)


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
