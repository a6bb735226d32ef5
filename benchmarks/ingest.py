"""`omicsmed ingest` as a whole process, against `pandas.read_csv` of the same gzip matrix.

Usage: python benchmarks/ingest.py FOLDER [N_CPGS]
"""

import gzip
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from omicsmed.io.files import written_aside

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
    with written_aside(path) as partial, partial.open("wb") as file:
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


def _ingest(source: Path, store: Path) -> tuple[float, float, float]:
    """Return the command's seconds, CPU seconds and peak megabytes."""
    command = [sys.executable, "-m", "omicsmed", "ingest", "--methylation", str(source)]
    command += ["--out", str(store), "--force", "--no-progress"]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    if status:
        raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command)
    store.unlink()
    peak = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return seconds, usage.ru_utime + usage.ru_stime, peak


def measure(folder: Path, n_cpgs: int = 240_000) -> dict[str, float]:
    """Time both readers. The time of pandas is that of the call alone, without its import."""
    source = write_matrix(folder, n_cpgs)
    store = folder / "ingested.h5ad"
    _ingest(write_matrix(folder, 100), store)  # fills Numba's cache
    seconds, cpu_seconds, peak = _ingest(source, store)
    pandas_seconds = float(subprocess.check_output([sys.executable, "-c", READ_CSV, str(source)]))
    return {
        "ingest_seconds": seconds,
        "ingest_cpu_seconds": cpu_seconds,
        "ingest_peak_mb": peak,
        "pandas_seconds": pandas_seconds,
        "speedup": pandas_seconds / seconds,
    }


if __name__ == "__main__":
    for name, value in measure(Path(sys.argv[1]), *map(int, sys.argv[2:])).items():
        print(f"{name:20}{value:8.2f}")
