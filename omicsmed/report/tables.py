"""The page's tables of estimates, as text. Each has the columns that apply to the question."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from omicsmed.report import words
from omicsmed.report.data import ReportData
from omicsmed.result.wording import n_found
from omicsmed.schemas.result import Effect

_MOST_HELD, _MOST_GENES = 30, 10


class Column(NamedTuple):
    """A column of text, or of numbers that sort by `values`."""

    name: str
    cells: Sequence[str]
    is_text: bool = False
    values: Sequence[float] | None = None


class Table(NamedTuple):
    """Columns, and optionally each row's class in the style sheet."""

    columns: list[Column]
    classes: Sequence[str] = ()


def repeats(data: ReportData) -> Table:
    """The primary analysis beside its repeats."""
    names = ["Analysis", "Estimate", _interval(data), "One-sided p", "Significant"]
    names += [f"{data.question.Feature}s at {level} 5%" for level in ("Holm", "FDR")]
    return _of_rows(names, words.repeat_rows(data.result))


def train_sizes(data: ReportData) -> Table:
    """The stabilized result at each train size, over all orderings and in the best."""
    result, question = data.result, data.question
    names = ["Train size", "Estimate", _interval(data), "One-sided p"]
    names += ["Best ordering's estimate", "Its SE", f"Its {_interval(data)}", "Its two-sided p"]
    rows = [
        [
            f"{row.train_size:,} ({row.train_size / result.n_samples:.0%})",
            question.number(row.estimate),
            question.limits(row),
            words.stabilized_p(result, row.p_value),
            question.number(row.best_estimate),
            question.number(row.best_se),
            f"{question.number(row.best_lower)} to {question.number(row.best_upper)}",
            words.p(row.best_p_two_sided),
        ]
        for row in result.train_sizes
    ]
    return _of_rows(names, rows)


def effects(data: ReportData, labelled: Iterable[tuple[str, Effect]]) -> Table:
    """Signed effects, which on log time are given as time ratios too."""
    question, (labels, each) = data.question, zip(*labelled, strict=True)
    columns = [
        Column("", labels, is_text=True),
        Column(f"Effect ({question.unit})", [question.signed(one.estimate) for one in each]),
        Column(_interval(data), list(map(question.limits, each))),
    ]
    if question.scale == "log time":
        limits = [f"{question.ratio(one.lower)} to {question.ratio(one.upper)}" for one in each]
        columns.append(Column("Time ratio", [question.ratio(one.estimate) for one in each]))
        columns.append(Column(_interval(data), limits))
    return Table([*columns, Column("Two-sided p", [words.p(one.p_value) for one in each])])


def cpgs(data: ReportData) -> Table:
    """The CpGs with the strongest evidence."""
    question, top, selected = data.question, data.top, data.tables["selected"]
    shares = dict(zip(selected["cpg"], selected["selection_frequency"], strict=True))
    top = top.assign(selected=[shares.get(cpg, 0.0) for cpg in top["cpg"]])
    columns = _identity(data, top)
    if data.held is not None:
        columns.append(Column("Held", list(map(words.held, top["held"])), is_text=True))
    slope = "Mean difference" if data.result.n_exposed is not None else "Slope"
    ratio = [("Time ratio", "effect", question.ratio)] * (question.scale == "log time")
    columns += _numbers(
        top,
        (slope, "mean_difference", _small),
        ("ζ", "zeta", _small),
        ("β", "beta", question.signed),
        ("Indirect effect", "effect", question.signed),
        ("SE", "effect_se", question.number),
        *ratio,
        ("Log hazard ratio", "log_hazard_ratio", words.signed),
        ("Joint p", "p_joint", words.p),
        ("Holm p", "p_holm", words.p),
        ("FDR", "fdr", words.p),
        ("Selected", "selected", "{:.1%}".format),
        *_checks(data),
    )
    found = "found" if data.held is None else "failed"
    classes = [
        "held" if flag else found * (rank < n_found(data.result))
        for rank, flag in enumerate(top["held"].fillna(False))
    ]
    return Table(columns, classes)


def held(data: ReportData) -> Table:
    """The first CpGs that held, however far down the ranking they are."""
    assert data.held is not None
    rows = data.cpgs.rows(data.held[:_MOST_HELD])
    figures = ("Indirect effect", "effect", data.question.signed), ("FDR", "fdr", words.p)
    return Table(_identity(data, rows) + _numbers(rows, *figures, *_checks(data)))


def signals(data: ReportData) -> Table:
    """Each lead with its companions and their genes."""
    each, question = data.result.signals, data.question
    columns = [
        Column("Lead", [str(one.lead) for one in each], is_text=True),
        Column("Part of the joint effect", [question.signed(one.effect_joint) for one in each]),
        Column(f"{question.Feature}s", [f"{1 + len(one.companions):,}" for one in each]),
        Column("Companions", [", ".join(map(str, one.companions)) for one in each], is_text=True),
    ]
    if any(one.genes for one in each):
        columns.append(Column("Genes", [", ".join(one.genes) for one in each], is_text=True))
    if data.held is None:
        return Table(columns)
    columns.insert(1, Column("Lead held", [words.held(lead["held"]) for lead in data.leads]))
    return Table(columns, ["held" if lead["held"] else "failed" for lead in data.leads])


def factor_links(data: ReportData) -> Table:
    """Each factor's correlation with the exposure, the outcome and its closest covariate."""
    assert data.result.factors is not None
    links = pd.DataFrame([link.model_dump() for link in data.result.factors.links])
    links = links.loc[links["correlation"].abs().sort_values(ascending=False, kind="stable").index]
    closest = links.drop_duplicates(["factor", "role"]).sort_values("factor")
    columns = [Column("Factor", [str(k + 1) for k in range(data.result.factors.count)], True)]
    outcome = "survival" if data.question.is_survival else "the outcome"
    for role, name in (("exposure", "the exposure"), ("outcome", outcome), ("covariate", "it")):
        rows = closest[closest["role"] == role]
        if role == "covariate" and len(rows):
            columns.append(Column("Closest covariate", rows["variable"].tolist(), is_text=True))
        figures = (f"r with {name}", "correlation", "{:+z.2f}".format), ("p", "p_value", words.p)
        columns += _numbers(rows, *figures)
    return Table(columns)


def hazard_ratios(data: ReportData) -> Table:
    """Of the top CpGs."""
    top = data.result.top_cpgs
    fits = [one.hazard_ratio for one in top]
    return Table(
        [
            *_identity(data, pd.DataFrame({"cpg": one.cpg, "gene": one.gene} for one in top)),
            Column("Hazard ratio", [f"{f.estimate:.2f}" if f else "no finite fit" for f in fits]),
            Column(_interval(data), [words.limits(fit, 2) if fit else "-" for fit in fits]),
        ]
    )


def genes(data: ReportData) -> Table:
    """The genes of the best CpGs."""
    rows, question = data.cpgs.genes.head(_MOST_GENES), data.question
    return Table(
        [
            Column("Gene", rows["gene"].tolist(), is_text=True),
            Column(f"Best {question.feature}", list(map(str, rows["best_cpg"])), is_text=True),
            *_numbers(
                rows,
                (f"{question.Feature}s tested", "n_cpgs", "{:,}".format),
                ("Joint p", "p_joint", words.p),
                ("FDR", "fdr", words.p),
            ),
        ]
    )


# A column's heading, its name in the rows, and how a value is written.
_Figure = tuple[str, str, Callable[[Any], str]]


def _checks(data: ReportData) -> list[_Figure]:
    return [
        ("RV", "robustness_value", "{:.0%}".format),
        ("Effect with factors", "effect_factors", data.question.signed),
        ("FDR with factors", "fdr_factors", words.p),
    ]


def _numbers(rows: pd.DataFrame, *figures: _Figure) -> list[Column]:
    """Leave out a column that is empty, as it does not apply."""
    columns = []
    for heading, name, write in figures:
        if rows[name].notna().any():
            values = rows[name].tolist()
            cells = ["-" if pd.isna(value) else write(value) for value in values]
            columns.append(Column(heading, cells, values=values))
    return columns


def _identity(data: ReportData, rows: pd.DataFrame) -> list[Column]:
    """The id, and the gene and the place if any row has one."""
    cells = {data.question.Feature: list(map(str, rows.get("cpg", ())))}
    cells["Gene"] = [gene.replace(";", "; ") for gene in rows.get("gene", ())]
    if "chrom" in rows:
        cells["Place"] = [
            f"{chrom}{'' if pd.isna(position) else f':{position}'} {island}".strip()
            for chrom, position, island in zip(
                rows["chrom"], rows["position"], rows["island"], strict=True
            )
        ]
    return [Column(name, each, is_text=True) for name, each in cells.items() if any(each)]


def _of_rows(names: list[str], rows: list[list[str]]) -> Table:
    columns = zip(names, zip(*rows, strict=True), strict=True)
    return Table([Column(name, cells, k == 0) for k, (name, cells) in enumerate(columns)])


def _interval(data: ReportData) -> str:
    return f"{words.percent(data.result.confidence)} interval"


def _small(value: float) -> str:
    """In three decimals, unless those would hide it or clutter it."""
    if abs(value) >= 100:
        return f"{value:+,.0f}"
    return f"{value:+.3f}" if abs(value) >= 0.001 else f"{value:+z.2g}"
