"""`omicsmed cache`, and a cache that a group shares."""

import errno
import fcntl
import os
import stat
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
from cohorts import write_study
from running import invoke
from xena_server import XenaServer

from omicsmed.io.cache import entries as contents
from omicsmed.io.cache.files import cache_entry, keep, readers_lock
from omicsmed.io.hub.download import fetch
from omicsmed.pipeline.run import run_study
from omicsmed.pipeline.study_file import load_study

DAY = 86_400


def add(path, megabytes, days_ago):
    """A file of that size and age, in folders of that age."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as stream:
        stream.truncate(megabytes * 10**6)
    for one in (path, path.parent):
        os.utime(one, (time.time() - days_ago * DAY,) * 2)
    return path


@pytest.fixture
def filled(cache):
    return [
        add(cache / f"stores/v1/.{'a' * 64}.h5ad.1234.partial", 1, 50),
        add(cache / f"work/{'b' * 32}/remarks.json", 2, 40),
        add(cache / f"downloads/{'c' * 16}/betas.tsv.gz", 4, 30),
        add(cache / f"stores/v1/{'d' * 64}.h5ad", 8, 20),
        add(cache / "work/read-abcd_123/read.h5ad", 16, 10),
    ]


def left(paths):
    return [path.exists() for path in paths]


def test_listing_and_pruning_by_age_and_by_size(cache, filled):
    listed = invoke("cache").stdout
    assert [line.split()[0] for line in listed.splitlines()[1:-1]] == [
        *("store", "work", "download", "store", "work")
    ]
    assert "betas.tsv.gz" in listed
    assert f"{cache} holds 31.0 MB" in listed
    assert "would free 3.0 MB" in invoke("cache", "--older-than", "5w").stdout
    assert all(left(filled))
    assert "Freed 3.0 MB" in invoke("cache", "--prune", "--older-than", "35d").stdout
    assert left(filled) == [False, False, True, True, True]

    keep(filled[2].parent)  # the oldest is now the last used
    invoke("cache", "--prune", "--max-size", "21MB")
    assert left(filled) == [False, False, True, False, True]


def test_only_what_omicsmed_made_is_deleted(cache, filled, tmp_path):
    names = ("work/thesis/a.tex", "downloads/paper.pdf", "stores/v1/mine.h5ad", "checksums/SUMS")
    own = [add(cache / name, 0, 99) for name in names] + [add(tmp_path / "far/data", 0, 99)]
    (cache / "work" / ("e" * 32)).symlink_to(tmp_path / "far")
    add(cache / "checksums" / ("f" * 64), 0, 99)
    with cache_entry(cache / "work" / ("9" * 32)):
        pass
    invoke("cache", "--prune", "--max-size", "0", "--older-than", "1d")
    assert {path for path in tmp_path.rglob("*") if not path.is_dir()} == set(own)
    assert not contents.entries(cache)


@pytest.mark.parametrize(
    "words", [["--prune"], ["--older-than", "30"], ["--max-size", "-1GB"], ["--max-size", "big"]]
)
def test_pruning_needs_a_clear_limit(filled, words):
    assert words[0] in invoke("cache", *words, status=2).stderr.replace("to prune", "--prune")
    assert all(left(filled))


def test_without_flock_nothing_is_deleted(filled, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "no flock")

    monkeypatch.setattr(fcntl, "flock", refuse)
    assert "cannot show whether" in invoke("cache", "--prune", "--max-size", "0").stdout
    assert all(left(filled))


def test_what_a_run_uses_outlasts_pruning_by_another_process(tmp_path, cache):
    study, seen = write_study(tmp_path), []
    command = [sys.executable, "-m", "omicsmed", "cache", "--prune", "--max-size", "0"]

    def prune(stage, _):
        if stage.startswith("Writing the tables"):
            seen.append(subprocess.check_output(command, text=True))

    with XenaServer() as server:
        server.add("tcga", "x", (tmp_path / "clinical.tsv").read_bytes(), gzipped=False)
        fetch(url := server.url("tcga", "x"), cache)
    run_study(load_study(study, {"clinical": url, "robustness": False}), progress=prune)
    assert seen[0].count("kept: in use") >= 2
    assert "deleted" not in seen[0]
    assert sorted(entry.kind for entry in contents.entries(cache)) == [
        "annotation",
        "download",
        "store",
    ]
    assert invoke(*command[3:]).stdout.count("deleted") == 3


@pytest.mark.parametrize(
    ("mode", "of_folders", "of_files"),
    [(0o2770, 0o2770, 0o660), (0o770, 0o770, 0o660), (0o755, 0o700, 0o600), (0o1777, 0o700, 0o600)],
)
def test_the_caches_own_mode_decides_what_is_shared(cache, mode, of_folders, of_files):
    cache.mkdir()
    cache.chmod(mode)
    usual = os.umask(0o077)
    try:
        with cache_entry(store := cache / "stores/v1/a.h5ad"):
            store.touch()
    finally:
        os.umask(usual)
    assert readers_lock(store).exists()
    found = {(path.is_dir(), stat.S_IMODE(path.stat().st_mode)) for path in cache.rglob("*")}
    assert found == {(True, of_folders), (False, of_files)}


AS_USER = """
import os, pathlib, sys
import encodings.idna, encodings.utf_8_sig, filelock, httpcore
from omicsmed.io.cache import entries as contents
from omicsmed.io.cache.files import cache_entry
from omicsmed.io.hub.download import fetch
filelock.lock_descriptor
user, cache, url = int(sys.argv[1]), pathlib.Path(sys.argv[2]), sys.argv[3]
store = cache / "stores/v1" / ("a" * 64 + ".h5ad")
os.setgroups([60000]); os.setgid(user); os.setuid(user); os.umask(0o077)
"""


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root, to act as two users")
def test_two_users_share_a_cache_and_each_others_leftovers():
    body = b"sample\tS1\n" + b"cg1\t0.5\n" * 100_000

    def as_user(user, code):
        command = [sys.executable, "-c", AS_USER + code, str(user), cache, server.url("tcga", "x")]
        return subprocess.run(command, stdout=subprocess.PIPE, text=True, timeout=300)

    with tempfile.TemporaryDirectory() as cache, XenaServer() as server:
        os.chown(cache, 0, 60000)
        Path(cache).chmod(0o2770)
        server.add("tcga", "x", body, gzipped=False)
        killed = """
with cache_entry(store):
    store.write_text("made once")
with cache_entry(store):
    (scratch := store.with_name(f".{store.name}.1.partial")).mkdir()
    (scratch / "half").touch()
    fetch(url, cache, progress=lambda done, _: done > 200_000 and os._exit(9))
"""
        assert as_user(60001, killed).returncode == 9
        second = """
with cache_entry(store):
    print(store.read_text(), len(fetch(url, cache).read_bytes()))
"""
        assert as_user(60002, second).stdout == f"made once {len(body)}\n"
        assert server.requests[-1].status == 206
        prune = """
for one in contents.prune(cache, older_than=None, max_size=0):
    print(one.entry.kind, one.kept_because)
"""
        lines = as_user(60002, prune).stdout.splitlines()
        assert sorted(lines) == ["download None", "store another user's"]
        assert as_user(60001, prune).stdout == "store None\n"
        assert not [path for path in Path(cache).rglob("*") if path.is_file()]
