"""From a URL or a Xena dataset id to the addresses at which its file may be found."""

import os
import re
from dataclasses import dataclass
from urllib.parse import quote, unquote

import httpx

from omicsmed._errors import InputError

_HUB_URL = "https://{hub}.xenahubs.net/download/{id}"
_OVERRIDE = "OMICSMED_XENA_URL"
_URL = re.compile(r"https?://", re.IGNORECASE)
_EXPLICIT = re.compile(r"xena:(?P<hub>[A-Za-z0-9-]+)/(?P<id>\S.*)")
_XENA_HOST = re.compile(r".*\.xenahubs\.net")
# Narrow on purpose, and never ending in .gz: a mistyped path must not start a download.
_HUB_OF_ID = {
    "tcga": re.compile(
        r"TCGA\.[A-Z]+\.sampleMap/[\w+-]+"
        r"|survival/[A-Z]+_survival\.txt"
        r"|probeMap/illuminaMethyl\w+"
    ),
    "gdc": re.compile(
        r"(TCGA|TARGET|CPTAC)-[A-Z0-9-]+\.(methylation\w+|clinical|survival)\.tsv"
        r"|HM(27|450)\.hg38\.manifest\.gencode\.v\d+\.probeMap"
    ),
    "pancanatlas": re.compile(
        r"jhu-usc\.edu_PANCAN_[\w.]+\.xena|Survival_SupplementalTable_\w+_xena_sp"
    ),
}


@dataclass(frozen=True)
class Remote:
    """A file on a server."""

    label: str
    """What to call it in messages: no password or access token."""
    urls: tuple[str, ...]
    """Addresses to try, in order."""
    filename: str
    """A name that is safe on any file system, without `.gz`."""


def is_remote(name: str) -> bool:
    """Tell whether `name` is an http(s) URL or a Xena dataset id."""
    return bool(_URL.match(name) or name.startswith("xena:") or _inferred_hub(name))


def resolve(name: str) -> Remote:
    """Return the addresses of a URL or a dataset id."""
    if _URL.match(name):
        url = _parse(name)
        label = str(url.copy_with(userinfo=b"", query=None, fragment=None))
        on_hub = _XENA_HOST.fullmatch(url.host) and not url.query
        return Remote(label, _both_spellings(name) if on_hub else (name,), _filename(url.path))
    if explicit := _EXPLICIT.fullmatch(name):
        hub, dataset = explicit["hub"].lower(), explicit["id"]
    elif inferred := _inferred_hub(name):
        hub, dataset = inferred, name
    else:
        raise InputError(
            f"{name} is not a URL or a known Xena dataset id. Name its hub as xena:HUB/ID, "
            "such as xena:tcga/TCGA.LUNG.sampleMap/HumanMethylation450."
        )
    template = os.environ.get(_OVERRIDE) or _HUB_URL
    if "{id}" not in template or not _URL.match(template):
        raise InputError(
            f"{_OVERRIDE} must be a URL with {{id}} in it, such as "
            "https://mirror.example/{hub}/download/{id}."
        )
    address = template.replace("{hub}", hub).replace("{id}", quote(dataset))
    _parse(address)
    return Remote(name, _both_spellings(address), _filename(dataset))


def _inferred_hub(name: str) -> str | None:
    return next((hub for hub, ids in _HUB_OF_ID.items() if ids.fullmatch(name)), None)


def _parse(address: str) -> httpx.URL:
    try:
        url = httpx.URL(address)
    except httpx.InvalidURL as error:
        raise InputError(f"{address} is not a valid URL ({error}). Check its spelling.") from None
    if not url.host:
        raise InputError(f"{address} names no server. Check its spelling.")
    return url


def _both_spellings(address: str) -> tuple[str, str]:
    """Return an address with and without .gz, as the hubs have moved datasets between the two."""
    path, mark, query = address.partition("?")
    path = path.removesuffix(".gz")
    return f"{path}.gz{mark}{query}", f"{path}{mark}{query}"


def _filename(path: str) -> str:
    last = unquote(path).rstrip("/").rpartition("/")[2].removesuffix(".gz")
    return re.sub(r"[^A-Za-z0-9_.+-]", "_", last)[-120:].strip(".") or "download"
