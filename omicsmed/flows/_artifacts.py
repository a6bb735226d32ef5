"""What Prefect's UI shows of a result: totals and CpGs, and nothing of any one patient."""

import hashlib
import os
import re
from pathlib import Path

from prefect.artifacts import create_markdown_artifact, create_table_artifact

from omicsmed._text import printable
from omicsmed.report import words
from omicsmed.schemas.result import Result

Row = dict[str, str]

# An underscore between letters or digits never starts emphasis.
_MARKUP = re.compile(r"[\\`*\[\]<>|~&$#!]|(?<![^\W_])_|_(?![^\W_])|^[-+]|(?<=\d)[.)](?= )")
_LINK_LIKE = re.compile(r"://|www\.|\S@\S", re.IGNORECASE)


def plain(text: str) -> str:
    """Markdown that shows `text` as it is, on one line."""
    text = printable(text).strip()
    if not _LINK_LIKE.search(text):
        return _MARKUP.sub(r"\\\g<0>", text)
    # Renderers make links of bare addresses whatever is escaped, but not inside code.
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence} {text} {fence}"


def slug(name: str) -> str:
    """A name in the letters that Prefect allows everywhere."""
    return re.sub("[^a-z0-9]+", "-", name.lower())[:60].strip("-") or "study"


def key_of(path: Path) -> str:
    """A name for a study file or folder, which another of the same name elsewhere does not get."""
    return f"{slug(path.stem)}-{hashlib.sha256(os.fsencode(path.absolute())).hexdigest()[:6]}"


def show_study(source: str, result: Result, folder: Path, warnings: list[str]) -> None:
    """Attach the summary and the top CpGs to the current run."""
    key = key_of(Path(source))
    create_markdown_artifact(summary(result, folder, warnings), f"{key}-summary", "Summary")
    rows = [
        {
            "CpG": str(top.cpg),
            "gene": top.gene,
            "effect": words.signed(top.effect),
            "p joint": words.p(top.p_joint),
            "p Holm": words.p(top.p_holm),
            "FDR": words.p(top.fdr),
            "selected": f"{top.selection_frequency:.0%}",
        }
        for top in result.top_cpgs
    ]
    _show_table(rows, f"{key}-top-cpgs", "Top CpGs. Their effects are not corrected for selection.")


def summary(result: Result, folder: Path, warnings: list[str]) -> str:
    """The cohort, the answer and the warnings, as Markdown."""
    lines = [
        f"# {plain(result.title)}",
        plain(result.conclusion),
        f"Largest indirect effect through one CpG, on log survival time up to {result.horizon:g}: "
        f"**{result.estimate:.3f}** ({_interval(result)}), p = {words.p(result.p_value)}.",
        words.cpg_tests(result),
        f"{result.n_samples:,} samples, {result.n_events:,} events, {result.n_exposed:,} exposed, "
        f"{result.n_cpgs:,} CpGs.",
        *(f"**Warning:** {plain(warning)}" for warning in [*warnings, *result.warnings]),
        f"Report: {plain(str(folder / 'report.html'))}",
    ]
    return "\n\n".join(lines)


def batch_row(name: str, status: str, result: Result | None) -> Row:
    """A study's line in the batch's table. A failure's message could name a sample, so is left."""
    row = {"study": name, "status": status}
    columns = ("samples", "events", "CpGs", "estimate", "interval", "p", "top CpG", "warnings")
    if result is None:
        return row | dict.fromkeys(columns, "")
    values = (
        *(f"{count:,}" for count in (result.n_samples, result.n_events, result.n_cpgs)),
        f"{result.estimate:.3f}",
        _interval(result),
        words.p(result.p_value),
        "".join(f"{top.cpg} {top.gene}" for top in result.top_cpgs[:1]),
        str(len(result.warnings)),
    )
    return row | dict(zip(columns, values, strict=True))


def show_batch(folder: Path, rows: list[Row]) -> None:
    """Attach the table of all studies to the current run."""
    about = "All studies. The p-values are not corrected for the number of studies."
    _show_table(rows, f"{key_of(folder)}-studies", about)


def _interval(result: Result) -> str:
    return f"{words.percent(result.confidence)} interval {words.limits(result)}"


def _show_table(rows: list[Row], key: str, description: str) -> None:
    cells = [{column: _cell(text) for column, text in row.items()} for row in rows]
    create_table_artifact(cells, key, description)


def _cell(text: str) -> str:
    """Some of Prefect's views read a cell as Markdown. A number has nothing to escape."""
    return text if re.fullmatch(r"[-+]?[\d.]+", text) else plain(text)
