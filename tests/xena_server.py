"""A stand-in for the Xena hubs on loopback, which misbehaves on request.

    with XenaServer() as server:
        server.add("tcga", "survival/LUNG_survival.txt", b"sample\\tOS\\n...")
        monkeypatch.setenv("OMICSMED_XENA_URL", server.template)

As on the real hubs, `/HUB/download/ID` redirects to a bucket, which answers 403 for a missing key.
"""

import gzip
import hashlib
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import quote, unquote_plus, urlsplit

ERROR_PAGE = b"<!DOCTYPE html>\n<html><body><h1>Down for maintenance</h1></body></html>\n"


@dataclass
class Dataset:
    """A file in the bucket.

    Each request for it uses up the first of `faults`: an HTTP status, "cut" (close after
    `cut_after` bytes), "stall" (send that many and wait for `server.release`), "drop" (close
    without answering), "page" (an error page with status 200), "corrupt" (one byte changed), "drip"
    (after `cut_after` bytes, one at a time) or "drip-headers" (a header that never ends).
    """

    body: bytes
    modified: str
    faults: list = field(default_factory=list)
    cut_after: int = 1000
    validators: tuple = ("ETag", "Last-Modified")
    ranges: bool = True
    if_range: bool = True
    content_length: bool = True
    headers: dict = field(default_factory=dict)


@dataclass
class Request:
    key: str
    headers: dict
    status: int


class XenaServer:
    """`requests` lists what reached the bucket; `hits` counts the redirected requests too."""

    def __init__(self, tls=None):
        self.datasets = {}
        self.requests = []
        self.hits = 0
        self.release = threading.Event()
        self._editions = 0
        self._http = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._http.xena = self
        if tls:
            self._http.socket = tls.wrap_socket(self._http.socket, server_side=True)
        self._thread = threading.Thread(target=self._http.serve_forever, args=(0.01,))
        self.root = f"http{'s' * bool(tls)}://127.0.0.1:{self._http.server_port}"
        self.template = self.root + "/{hub}/download/{id}"

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.release.set()
        self._http.shutdown()
        self._http.server_close()
        self._thread.join()

    def add(self, hub, dataset_id, body, *, gzipped=True, **behaviour):
        """Publish `body`, compressed under ID.gz or as it is under ID, replacing any other."""
        key = f"{hub}/{dataset_id}"
        for spelling in (key, f"{key}.gz"):
            self.datasets.pop(spelling, None)
        self._editions += 1
        modified = formatdate(1_700_000_000 + self._editions, usegmt=True)
        dataset = Dataset(
            gzip.compress(body, 1, mtime=0) if gzipped else body, modified, **behaviour
        )
        self.datasets[f"{key}.gz" if gzipped else key] = dataset
        return dataset

    def url(self, hub, dataset_id):
        return self.template.format(hub=hub, id=quote(dataset_id))


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_GET(self):
        self.server.xena.hits += 1
        path = urlsplit(self.path).path
        # The client hangs up once it has the first lines.
        with suppress(OSError):
            if path.startswith("/bucket/"):
                self._bucket(unquote_plus(path.removeprefix("/bucket/")))
            else:
                self._send(302, {"Location": "/bucket" + path.replace("/download/", "/", 1)})

    def _send(self, status, headers, body=b"", length=True):
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        if length and "Content-Length" not in headers:
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def _bucket(self, key):
        xena = self.server.xena
        dataset = xena.datasets.get(key)
        fault = dataset.faults.pop(0) if dataset and dataset.faults else None
        status, headers, body = self._answer(dataset, fault)
        xena.requests.append(Request(key, dict(self.headers), status))
        if fault == "drop":
            return
        if fault == "drip-headers":
            self.wfile.write(b"HTTP/1.1 200 OK\r\nX-Slow: ")
            self._drip(b"x" * 10_000)
            return
        length = dataset is None or dataset.content_length
        if length:
            headers["Content-Length"] = str(len(body))
        sent = dataset.cut_after if fault in ("cut", "stall", "drip") else len(body)
        self._send(status, headers, body[:sent], length)
        if fault == "stall":
            xena.release.wait()
            self.wfile.write(body[sent:])
        if fault == "drip":
            self._drip(body[sent:])

    def _drip(self, data):
        for byte in data:
            if self.server.xena.release.wait(0.05):
                return
            self.wfile.write(bytes([byte]))

    def _answer(self, dataset, fault):
        if dataset is None:
            return 403, {}, b'<?xml version="1.0"?><Error><Code>AccessDenied</Code></Error>'
        if isinstance(fault, int):
            return fault, dict(dataset.headers), ERROR_PAGE
        if fault == "page":
            return 200, {"Content-Type": "text/html"}, ERROR_PAGE
        body = dataset.body
        known = {"ETag": f'"{hashlib.sha256(body).hexdigest()}"', "Last-Modified": dataset.modified}
        headers = {name: known[name] for name in dataset.validators} | dataset.headers
        if fault == "corrupt":
            middle = len(body) // 2
            body = body[:middle] + bytes([body[middle] ^ 0xFF]) + body[middle + 1 :]
        asked = self.headers
        if (asked["If-None-Match"] or asked["If-Modified-Since"]) in known.values():
            return 304, headers, b""
        same = not dataset.if_range or asked["If-Range"] in (None, *known.values())
        if asked["Range"] and dataset.ranges and same:
            start = int(asked["Range"].removeprefix("bytes=").removesuffix("-"))
            if start >= len(body):
                return 416, headers, b""
            headers["Content-Range"] = f"bytes {start}-{len(body) - 1}/{len(body)}"
            return 206, headers, body[start:]
        return 200, headers, body
