"""One request: through the environment's proxy, with its certificates, and cut off if it crawls."""

import ipaddress
import os
import socket
import ssl
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any
from urllib.request import getproxies

import httpx
from socksio import SOCKSError

from omicsmed._errors import InputError
from omicsmed._machine import whole_number

TIMEOUT = httpx.Timeout(60, connect=15)
# Bytes a second, averaged over each window.
RATE_VARIABLE, DEFAULT_RATE = "OMICSMED_LEAST_RATE", 10_000
WINDOW_SECONDS = 60.0


def least_rate() -> int:
    """Return the bytes a second below which a download is taken to have stalled."""
    return whole_number(RATE_VARIABLE, DEFAULT_RATE)


@contextmanager
def get(url: str, headers: Mapping[str, str]) -> Iterator[httpx.Response]:
    """Yield the answer, after any redirects, with its body still to be read."""
    with (
        _StallWatcher() as watcher,
        httpx.Client(transport=_Routes(), timeout=TIMEOUT, follow_redirects=True) as client,
        client.stream("GET", url, headers=headers, extensions={"trace": watcher.trace}) as response,
    ):
        watcher.response = response
        yield response


def trusted_certificates() -> ssl.SSLContext:
    """Return the authorities that `SSL_CERT_FILE` or `SSL_CERT_DIR` names, or the usual ones."""
    try:
        return httpx.create_ssl_context()
    except OSError as error:
        if not (path := os.environ.get("SSL_CERT_FILE")):
            raise
        fault = "it holds no certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(
            f"SSL_CERT_FILE names {path}, which cannot be used: {fault}. Correct or unset it."
        ) from None


def proxies() -> dict[str, httpx.Proxy]:
    """Return the environment's proxy for each of "http", "https" and "all" that has one."""
    return {scheme: proxy for scheme in ("http", "https", "all") if (proxy := _proxy(scheme))}


def proxy_for(url: httpx.URL) -> httpx.Proxy | None:
    """Return the proxy for `url`, if any. httpx's own choice fails on IPv6 in `NO_PROXY`."""
    if any(_covers(entry, url) for entry in getproxies().get("no", "").split(",")):
        return None
    return _proxy(url.scheme) or _proxy("all")


def respelled_no_proxy() -> dict[str, str]:
    """Return `NO_PROXY` and `no_proxy`, with IPv6 entries as URLs, the one form httpx takes."""

    def respelled(entry: str) -> str:
        host, slash, bits = entry.strip().partition("/")
        if host.startswith("["):
            return f"all://{entry.strip()}"
        return f"all://[{host}]/{bits}" if slash and host.count(":") > 1 else entry

    names = (name for name in ("no_proxy", "NO_PROXY") if name in os.environ)
    return {name: ",".join(map(respelled, os.environ[name].split(","))) for name in names}


def _proxy(scheme: str) -> httpx.Proxy | None:
    if not (address := getproxies().get(scheme)):
        return None
    try:
        return httpx.Proxy(address if "://" in address else f"http://{address}")
    except (ValueError, httpx.InvalidURL):  # whose messages would show a password
        raise InputError(
            f"{scheme.upper()}_PROXY (or {scheme}_proxy) names no usable proxy. Write it as "
            "http://HOST:PORT, https://HOST:PORT or socks5://HOST:PORT, or unset it."
        ) from None


def _covers(entry: str, url: httpx.URL) -> bool:
    """Match one entry of `NO_PROXY`: a domain, an address or a network, perhaps with a port."""
    scheme, _, entry = entry.strip().lower().rpartition("://")
    if scheme not in ("", "all", url.scheme):
        return False
    if entry.count(":") == 1 or "]:" in entry:
        entry, _, port = entry.rpartition(":")
        if port != str(url.port or {"http": 80, "https": 443}.get(url.scheme)):
            return False
    with suppress(ValueError):
        network = ipaddress.ip_network(entry.replace("[", "").replace("]", ""), strict=False)
        return ipaddress.ip_address(url.host) in network
    domain = entry.lstrip("*.")
    return entry == "*" or (bool(domain) and f".{url.host}".endswith(f".{domain}"))


class _Routes(httpx.BaseTransport):
    """Chooses the proxy anew for each redirect, which may lead to another host or scheme."""

    def __init__(self) -> None:
        self._opened = ExitStack()

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        proxy = proxy_for(request.url)
        # Plain HTTP uses no certificate, so it gets a context that trusts none.
        is_secure = request.url.scheme == "https"
        trust = trusted_certificates() if is_secure else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        transport = self._opened.enter_context(httpx.HTTPTransport(trust, proxy=proxy))
        try:
            return transport.handle_request(request)
        except (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError, SOCKSError) as error:
            reason = str(error).rstrip(".") or type(error).__name__
            if "CERTIFICATE_VERIFY_FAILED" in reason:
                reason += "; SSL_CERT_FILE can name an authority to trust"
            through = f" (through the proxy {proxy.url})" if proxy else ""
            raise httpx.ConnectError(reason + through) from None

    def close(self) -> None:
        self._opened.close()


class _StallWatcher:
    """Shuts a request's sockets after a window in which too little of the body came.

    A timeout on each read would let a byte now and then, of the headers too, go on for ever.
    """

    def __init__(self) -> None:
        self.response: httpx.Response | None = None
        self._rate = least_rate()
        self._sockets: list[socket.socket] = []
        self._ended, self._cut = threading.Event(), False
        self._watcher = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> "_StallWatcher":
        self._watcher.start()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._ended.set()
        self._watcher.join()
        for one in self._sockets:
            one.close()
        # With no error too: a body of no stated length seems to end where it was cut.
        if self._cut and issubclass(kind or Exception, Exception):
            raise httpx.ReadTimeout(
                f"it came at under {self._rate:,} bytes a second ({RATE_VARIABLE}) for "
                f"{WINDOW_SECONDS:g} s"
            ) from None

    def trace(self, event: str, details: dict[str, Any]) -> None:
        """Keep a duplicate of each socket, as TLS takes the original over."""
        if event.endswith("connect_tcp.complete"):
            self._sockets.append(details["return_value"].get_extra_info("socket").dup())

    def _watch(self) -> None:
        before = 0
        while not self._ended.wait(WINDOW_SECONDS):
            received = self.response.num_bytes_downloaded if self.response else 0
            if self._cut or received - before < self._rate * WINDOW_SECONDS:
                self._cut = True
                for one in self._sockets:
                    with suppress(OSError):
                        one.shutdown(socket.SHUT_RDWR)
            before = received
