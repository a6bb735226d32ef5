"""A whole simulation: run what is missing, then write the tables and figures."""

from pathlib import Path

from omicsmed._errors import InputError
from omicsmed._progress import Progress, silent
from omicsmed._threads import thread_limit
from omicsmed.io.files import written_aside
from omicsmed.simulate.figures import draw_figures
from omicsmed.simulate.ledger import Cell, open_ledger
from omicsmed.simulate.request import Request
from omicsmed.simulate.summary import Tables, label, tabulate
from omicsmed.simulate.workers import fill

# With no date or name in the header, the same table is the same bytes.
_GZIP = {"method": "gzip", "mtime": 0, "filename": ""}


def run_simulation(
    request: Request,
    out: Path,
    *,
    threads: int | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> tuple[Tables, list[str]]:
    """Add the request's replicates to `out`. Returns the tables of all it holds, and warnings."""
    analysis = request.analysis()
    with thread_limit(threads) as workers:
        sources = request.sources(workers, progress)
        with open_ledger(out, analysis, force=force) as ledger:
            fill(ledger, sources, analysis, request.replicates, workers, progress)
            cells = [cell for _, cell in sorted(ledger.cells.items())]
            warnings = [text for cell in cells if (text := _refusals(cell))]
            if not any(record["estimates"] for cell in cells for record in cell.records):
                raise InputError(warnings[0])
            tables = tabulate(cells)
            names = ["summary.tsv", "per_cpg.tsv", "estimates.tsv.gz"]
            for name, table in zip(names, tables, strict=True):
                packing = _GZIP if name.endswith(".gz") else None
                with written_aside(out / name) as partial, partial.open("wb") as stream:
                    table.to_csv(
                        stream, sep="\t", index=False, float_format="%.6g", compression=packing
                    )
            for name, figure in draw_figures(tables, analysis.method).items():
                with written_aside(out / f"{name}.png") as partial:
                    figure.savefig(partial, format="png", dpi=110)
    return tables, warnings


def _refusals(cell: Cell) -> str:
    reasons = [record["refused"] for record in cell.records if "refused" in record]
    if not reasons:
        return ""
    return (
        f"{len(reasons):,} of {len(cell.records):,} cohorts of {label(cell)} at n = "
        f"{cell.definition['n']:,} could not be analysed and are left out of its rates. The first: "
        f"{reasons[0]}"
    )
