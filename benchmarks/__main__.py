"""Print every benchmark as a Markdown table. Needs about 15 GB of disk and 20 minutes."""

import argparse
import os
import shutil
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from omicsmed.pipeline.analyse import analyse
from omicsmed.pipeline.validate import validate
from threadpoolctl import threadpool_info, threadpool_limits

import omicsmed
from benchmarks import data, ingest, kernel
from benchmarks.process import command, seconds
from omicsmed.pipeline.inputs import fetch
from omicsmed.pipeline.study_file import load_study
from omicsmed.pipeline.work import workspace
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
        "1,600 orderings": {"orderings": 1600},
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
    ours = omicsmed.stabilized_one_step(some, *cohort, orderings=orders, transform="z-score")
    assert np.mean(ours._choices == choices[:, ::-1]) > 0.999, "the two do different jobs"
    elapsed *= P / some.shape[1]
    what = "The selection with plain BLAS, scaled up from 2,048 CpGs"
    row(what, f"{elapsed:.0f} s", f"{elapsed / selecting:.0f} times the kernels")


def analysis_seconds(study_file: Path, repeats: int) -> float:
    """The analyse step: the estimator, every CpG's test, the Cox fits and the diagnostics."""
    study = load_study(study_file, {"threads": THREADS})
    inputs = fetch(study)
    with workspace(study, inputs, study_file.parent) as work:
        validate(study, inputs, work)

        def again() -> None:
            work.analysed.unlink(missing_ok=True)
            analyse(study, inputs, inputs.paths("methylation")[0], work)

        return seconds(again, repeats)


def from_stores(folder: Path, yardstick: float, shapes: list[tuple[int, int]]) -> None:
    base = 0.0
    for n, p in shapes:
        study = data.write_study(folder / "study", n, p)
        elapsed = analysis_seconds(study, 1 if base else 3)
        ratio = (
            f"{elapsed / base:.1f} of the first"
            if base
            else f"{elapsed / yardstick:.2f} of the yardstick"
        )
        row(f"Analysis from the store with per-CpG tests, {n:,} x {p:,}", f"{elapsed:.2f} s", ratio)
        base = base or elapsed
        whole, peak = command("run", study, "--threads", THREADS, "--no-progress")
        page = (study.with_name("study-results") / "report.html").stat().st_size / 1e6
        row("Its whole `omicsmed run`", f"{whole:.1f} s, {peak:.0f} MB peak, {page:.1f} MB report")
        shutil.rmtree(study.parent)


def start_up(folder: Path) -> None:
    row("`omicsmed --help`", f"{min(command('--help')[0] for _ in range(5)):.2f} s")
    demo = ["demo", "--cpgs", 500, "--out", folder / "demo", "--force", "--no-progress"]
    cold, warm = (command(*demo, NUMBA_CACHE_DIR=str(folder / "numba"))[0] for _ in range(2))
    row(
        "Compiling, on the first run only",
        f"{cold - warm:.1f} s ({cold:.1f} s against {warm:.1f} s)",
    )


def main() -> None:
    parts = ["array", "store", "scale", "ingest", "start"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    only = parser.parse_args().only
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:THREADS])
    print("| What | Measured | Ratio |\n|---|---|---|")
    yardstick = sgemm()
    with tempfile.TemporaryDirectory() as scratch:
        if "array" in only:
            in_memory(yardstick)
        if {"store", "scale"} & set(only):
            larger = [(N, 3_600_000), (7500, P)] if "scale" in only else []
            from_stores(Path(scratch), yardstick, [(N, P), *larger])
        for p in (240_000, 485_577) if "ingest" in only else ():
            ours, peak, theirs = ingest.measure(Path(scratch), p)
            ratio = f"{theirs / ours:.1f} times as fast as `pandas.read_csv` ({theirs:.1f} s)"
            row(f"`omicsmed ingest`, gzip, 907 x {p:,}", f"{ours:.2f} s, {peak:.0f} MB peak", ratio)
        if "start" in only:
            start_up(Path(scratch))


main()
