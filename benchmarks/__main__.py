"""Print every benchmark as a Markdown table. Needs about 15 GB of disk and 20 minutes."""

import argparse
import compileall
import json
import os
import shutil
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

import omicsmed
from benchmarks import data, ingest, kernel
from benchmarks.process import command, seconds
from omicsmed.schemas.study import Method
from omicsmed.stats.plan import build_plan
from omicsmed.stats.subjects import prepare_subjects

N, P, THREADS, SIDE = 754, 365_306, 2, 9000


def row(what: str, measured: str, ratio: str = "") -> None:
    print(f"| {what} | {measured} | {ratio} |", flush=True)


def sgemm() -> float:
    square = np.random.default_rng(0).random((SIDE, SIDE), np.float32)
    with threadpool_limits(THREADS):
        elapsed = seconds(lambda: square @ square, 3)
    blas = threadpool_info()[0]
    name = f"{blas['internal_api']} {blas.get('architecture', '')}"
    rate = f"{2 * SIDE**3 / elapsed / 1e9:.0f} Gflop/s"
    row(f"Yardstick: {SIDE} x {SIDE} float32 product ({name})", f"{elapsed:.2f} s, {rate}")
    return elapsed


def in_memory(yardstick: float) -> None:
    table, betas = data.clinical(N), np.hstack(list(data.beta_blocks(N, P)))
    cohort = table["OS.time"], table["OS"], table["smoker"], table[data.COVARIATES]
    run = partial(omicsmed.stabilized_one_step, betas, *cohort, threads=THREADS)
    base = seconds(run, 3)
    row(
        f"`stabilized_one_step`, {N} x {P:,}",
        f"{base:.2f} s",
        f"{base / yardstick:.2f} of the yardstick",
    )
    for what, options in {
        "one thread": {"threads": 1},
        "400 orderings": {"orderings": 400},
        "the Cox test of each CpG": {"cpg_test": "cox"},
        "the paper's five train sizes": {"train_size": [302, 377, 419, 503, 629]},
    }.items():
        elapsed = seconds(partial(run, **options))
        row(f"The same, {what}", f"{elapsed:.2f} s", f"{elapsed / base:.2f} of the default")

    steps, columns = 100 * (N - int(0.8 * N)), len(data.COVARIATES) + 2
    selecting = kernel.kernel_cpu_seconds(run) / THREADS
    rate = P * steps * (4 * columns + 8) / selecting
    relative = f"{rate * yardstick / (2 * SIDE**3):.2f} of the yardstick's rate"
    row(
        "Selection kernels, at 4d + 8 flops a step",
        f"{selecting:.2f} s, {rate / 1e9:.0f} Gflop/s",
        relative,
    )

    some, rng = betas[:, :2048].astype(float), np.random.default_rng(0)
    orders = np.array([rng.permutation(N) for _ in range(100)])
    plan = build_plan(prepare_subjects(*cohort, Method()), orders, int(0.8 * N))
    with threadpool_limits(THREADS):
        choices, elapsed = kernel.select_with_blas(plan, (some - some.mean(0)) / some.std(0))
    ours = omicsmed.stabilized_one_step(
        some, *cohort, orderings=orders, transform="z-score", robustness=False
    )
    assert np.mean(ours._choices == choices[:, ::-1]) > 0.999, "the two do different jobs"
    elapsed *= P / some.shape[1]
    what = "The selection with plain BLAS, scaled up from 2,048 CpGs"
    row(what, f"{elapsed:.0f} s", f"{elapsed / selecting:.0f} times the kernels")


def many_samples() -> None:
    times = []
    for n in (N, 10 * N):
        table, betas = data.clinical(n), np.hstack(list(data.beta_blocks(n, 40_000)))
        cohort = table["OS.time"], table["OS"], table["smoker"], table[data.COVARIATES]
        run = partial(omicsmed.stabilized_one_step, betas, *cohort, threads=THREADS)
        times.append(seconds(run, 3 if n == N else 2))
        ratio = f"{times[-1] / times[0]:.1f} times that" if n > N else ""
        row(f"`stabilized_one_step`, {n:,} x 40,000", f"{times[-1]:.2f} s", ratio)


def whole_run(study: Path, *flags: object, repeats: int, finds: bool) -> tuple[float, str]:
    """The best time of `omicsmed run`, and that with the highest peak of memory in words."""
    arguments = ["run", study, "--threads", THREADS, "--no-progress", "--force", *flags]
    times, peaks = zip(*(command(*arguments) for _ in range(repeats)), strict=True)
    result = json.loads((study.with_name("study-results") / "result.json").read_bytes())
    assert bool(result["robustness"]) == finds, "the run did another job than it is timed for"
    return min(times), f"{min(times):.1f} s, {max(peaks):.0f} MB peak"


def from_stores(folder: Path, yardstick: float) -> None:
    for finds, what in (
        (False, f"`omicsmed run`, store to report, {N} x {P:,}, nothing found"),
        (True, "On CpGs with a finding, so with its repeats and 18 factors"),
    ):
        study = data.write_study(folder / "study", N, P, finds)
        elapsed, measured = whole_run(study, repeats=3, finds=finds)
        row(what, measured, f"{elapsed / yardstick:.2f} of the yardstick")
        if not finds:
            by_region, measured = whole_run(study, "--regions", "auto", repeats=3, finds=False)
            row("The same with `--regions auto`", measured, f"{by_region / elapsed:.2f} of that")
        shutil.rmtree(study.parent)


def many_cpgs(folder: Path) -> None:
    study = data.write_study(folder / "study", N, 3_600_000, True)
    for what, flags in {
        f"`omicsmed run`, {N} x 3,600,000, with a finding and its repeats": [],
        "The same with `--factors auto`": ["--factors", "auto"],
    }.items():
        row(what, whole_run(study, *flags, repeats=1, finds=True)[1])
    shutil.rmtree(study.parent)


def start_up(folder: Path) -> None:
    row("`omicsmed --help`", f"{min(command('--help')[0] for _ in range(5)):.2f} s")
    study = data.write_study(folder / "small", 96, 24)
    row("`omicsmed check`, 96 x 24", f"{min(command('check', study)[0] for _ in range(3)):.2f} s")
    row("`omicsmed run`, 96 x 24", whole_run(study, repeats=3, finds=False)[1])
    demo = ["demo", "--cpgs", 500, "--out", folder / "demo", "--force", "--no-progress"]
    cold, warm = (command(*demo, NUMBA_CACHE_DIR=str(folder / "numba"))[0] for _ in range(2))
    row(
        "Compiling, on the first run only",
        f"{cold - warm:.1f} s ({cold:.1f} s against {warm:.1f} s)",
    )


def main() -> None:
    parts = ["array", "samples", "store", "scale", "ingest", "start"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    only = parser.parse_args().only
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:THREADS])
    compileall.compile_dir(Path(omicsmed.__file__).parent, quiet=1)  # as pip does on installing
    print("| What | Measured | Ratio |\n|---|---|---|")
    yardstick = sgemm()
    with tempfile.TemporaryDirectory() as scratch:
        if "array" in only:
            in_memory(yardstick)
        if "samples" in only:
            many_samples()
        if "store" in only:
            from_stores(Path(scratch), yardstick)
        if "scale" in only:
            many_cpgs(Path(scratch))
        for p in (240_000, 485_577) if "ingest" in only else ():
            ours, peak, theirs = ingest.measure(Path(scratch), p)
            ratio = f"{theirs / ours:.1f} times as fast as `pandas.read_csv` ({theirs:.1f} s)"
            row(f"`omicsmed ingest`, gzip, 907 x {p:,}", f"{ours:.2f} s, {peak:.0f} MB peak", ratio)
        if "start" in only:
            start_up(Path(scratch))


main()
