"""A whole simulation: run the replicates that are missing, then write the tables and plots."""

from pathlib import Path

from omicsmed._errors import InputError
from omicsmed._machine import thread_limit
from omicsmed._progress import Progress, silent
from omicsmed.io.cache.files import atomic_write
from omicsmed.simulate.ledger import TABLE_FILES, ReplicateFile, open_ledger
from omicsmed.simulate.paper_plots import draw_plots
from omicsmed.simulate.request import SimulationRequest
from omicsmed.simulate.summary import SimulationSummary, label, summarise
from omicsmed.simulate.workers import run_missing

# With no date or name in the header, the same table is the same bytes.
_GZIP = {"method": "gzip", "mtime": 0, "filename": ""}


def run_simulation(
    request: SimulationRequest,
    out: Path,
    *,
    force: bool = False,
    progress: Progress = silent,
) -> tuple[SimulationSummary, list[str]]:
    """Add the request's replicates to `out`. Returns the summary of all it holds, and warnings."""
    estimators, generators, threads = request.prepare(progress)
    with thread_limit(threads) as workers, open_ledger(out, estimators, force=force) as ledger:
        run_missing(ledger, generators, estimators, request.replicates, workers, progress)
        files = [ledger.files[path] for path in sorted(ledger.files)]
        warnings = [text for file in files if (text := _refusal_warning(file))]
        if not any(replicate["estimates"] for file in files for replicate in file.replicates):
            raise InputError(warnings[0])
        summary = summarise(files)
        for name, table in zip(TABLE_FILES, summary, strict=True):
            compression = _GZIP if name.endswith(".gz") else None
            with atomic_write(out / name) as partial, partial.open("wb") as stream:
                table.to_csv(
                    stream, sep="\t", index=False, float_format="%.6g", compression=compression
                )
        for name, figure in draw_plots(summary, estimators.method).items():
            with atomic_write(out / f"{name}.png") as partial:
                figure.savefig(partial, format="png", dpi=110)
    return summary, warnings


def _refusal_warning(file: ReplicateFile) -> str | None:
    """Say how many of a scenario's cohorts the analysis refused, if any."""
    reasons = [replicate["refused"] for replicate in file.replicates if "refused" in replicate]
    if not reasons:
        return None
    return (
        f"{len(reasons):,} of {len(file.replicates):,} cohorts of {label(file)} at n = "
        f"{file.definition['n']:,} could not be analysed and are left out of its rates. "
        f"The first: {reasons[0]}"
    )
