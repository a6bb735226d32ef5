"""A whole simulation: run what is missing, then write the tables and figures."""

from pathlib import Path

from omicsmed._errors import InputError
from omicsmed._progress import Progress, silent
from omicsmed._threads import thread_limit
from omicsmed.io.cache.files import atomic_write
from omicsmed.simulate.figures import draw_figures
from omicsmed.simulate.ledger import Entry, open_ledger
from omicsmed.simulate.request import Request
from omicsmed.simulate.summary import Tables, label, tabulate
from omicsmed.simulate.workers import fill

# With no date or name in the header, the same table is the same bytes.
_GZIP = {"method": "gzip", "mtime": 0, "filename": ""}


def run_simulation(
    request: Request,
    out: Path,
    *,
    force: bool = False,
    progress: Progress = silent,
) -> tuple[Tables, list[str]]:
    """Add the request's replicates to `out`. Returns the tables of all it holds, and warnings."""
    estimators, sources, threads = request.prepared(progress)
    with thread_limit(threads) as workers, open_ledger(out, estimators, force=force) as ledger:
        fill(ledger, sources, estimators, request.replicates, workers, progress)
        entries = [entry for _, entry in sorted(ledger.entries.items())]
        warnings = [text for entry in entries if (text := _refusals(entry))]
        if not any(record["estimates"] for entry in entries for record in entry.records):
            raise InputError(warnings[0])
        tables = tabulate(entries)
        names = ["summary.tsv", "per_cpg.tsv", "estimates.tsv.gz"]
        for name, table in zip(names, tables, strict=True):
            packing = _GZIP if name.endswith(".gz") else None
            with atomic_write(out / name) as partial, partial.open("wb") as stream:
                table.to_csv(
                    stream, sep="\t", index=False, float_format="%.6g", compression=packing
                )
        for name, figure in draw_figures(tables, estimators.method).items():
            with atomic_write(out / f"{name}.png") as partial:
                figure.savefig(partial, format="png", dpi=110)
    return tables, warnings


def _refusals(entry: Entry) -> str:
    reasons = [record["refused"] for record in entry.records if "refused" in record]
    if not reasons:
        return ""
    return (
        f"{len(reasons):,} of {len(entry.records):,} cohorts of {label(entry)} at n = "
        f"{entry.definition['n']:,} could not be analysed and are left out of its rates. "
        f"The first: {reasons[0]}"
    )
