"""`omicsmed ingest` as a whole process, against `pandas.read_csv` of the same gzip matrix."""

import gzip
import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks.process import command
from omicsmed.io.cache.files import atomic_write

N_SAMPLES = 907
# Xena's 450K matrices have no values for the 18% of probes that TCGA masks.
EMPTY_SHARE = 0.18
BLOCK_ROWS = 2_000

READ_CSV = """
import sys, time, pandas
start = time.perf_counter()
pandas.read_csv(sys.argv[1], sep="\\t", index_col=0)
print(time.perf_counter() - start)
"""


def write_matrix(folder: Path, n_cpgs: int) -> Path:
    """Write a synthetic gzip matrix in Xena's layout, unless it is there already."""
    path = folder / f"xena_{N_SAMPLES}x{n_cpgs}.tsv.gz"
    if path.exists():
        return path
    rng = np.random.default_rng(0)
    cells = np.array([f"\t{value / 10_000:.4f}" for value in range(10_001)], "S7")
    samples = [f"TCGA-{index // 100:02}-{index:04}-01" for index in range(N_SAMPLES)]
    with atomic_write(path) as partial, partial.open("wb") as file:
        file.write(gzip.compress("\t".join(["sample", *samples]).encode() + b"\n"))
        for start in range(0, n_cpgs, BLOCK_ROWS):
            rows = min(BLOCK_ROWS, n_cpgs - start)
            logits = rng.normal(0, 2, (rows, 1)) + rng.normal(0, 0.6, (rows, N_SAMPLES))
            text = cells[np.rint(10_000 / (1 + np.exp(-logits))).astype(int)]
            text[rng.random(text.shape) < 0.0005] = b"\tNA"
            text[rng.random(rows) < EMPTY_SHARE] = b"\tNA"
            lines = (b"cg%08d%b\n" % (start + at, row.tobytes()) for at, row in enumerate(text))
            file.write(gzip.compress(b"".join(lines).replace(b"\0", b""), 4))
    return path


def measure(folder: Path, n_cpgs: int, runs: int) -> tuple[list[float], float, float]:
    """The command's seconds in each run and its peak megabytes, and pandas' without its import."""
    source, store = write_matrix(folder, n_cpgs), folder / "ingested.h5ad"
    measured = []
    for matrix in [write_matrix(folder, 100), *[source] * runs]:  # the first fills Numba's cache
        measured.append(command("ingest", "--methylation", matrix, "--out", store, "--no-progress"))
        store.unlink()
    times, peaks = zip(*measured[1:], strict=True)
    theirs = float(subprocess.check_output([sys.executable, "-c", READ_CSV, str(source)]))
    return list(times), max(peaks), theirs
