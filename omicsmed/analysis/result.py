"""What an analysis returns, whichever way it was started."""

import html
import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

import pandas as pd

from omicsmed._compiled import Ints
from omicsmed.analysis.cpg_tables import OPTIONAL, CpgTables
from omicsmed.io.tables.annotation import ANNOTATION_COLUMNS
from omicsmed.schemas.result import Effect, JointEffect, Result, Robustness
from omicsmed.stats.results import OneStepResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Tables(NamedTuple):
    """A result's tables, with the columns that their files have."""

    cpgs: CpgTables
    selected: pd.DataFrame
    orderings: pd.DataFrame
    frequencies: pd.DataFrame
    attrition: pd.DataFrame
    factors: pd.DataFrame | None
    survival: pd.DataFrame | None  # a Kaplan-Meier life table for each group


class Remarks(NamedTuple):
    """Notes and warnings with their marks, for the person who has the data."""

    notes: list[str]
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class MediationResult:
    """The largest absolute indirect effect through any one CpG, and the test of every CpG.

    Effects are on log survival time up to the horizon, unless the settings ask for linear time or
    an uncensored outcome.

    Attributes
    ----------
    estimate, lower, upper, p_value
        The stabilized one-step result at the first train size. The p-value is one-sided.
    n_samples, n_events, n_exposed, n_cpgs
        What was analysed. A count that does not apply is None.
    horizon
        The time that survival is restricted to.
    dropped_cpgs
        How many CpGs were "excluded", had too many values "missing" or were "constant".
    warnings
        Reasons for caution, as in the report: they name no sample.
    notes
        How the data were read.
    orderings
        A row per train size and ordering.
    train_sizes
        A row per train size, with the best ordering's figures as `best_*`.
    selected
        The CpGs selected at the first train size, the most frequent first.
    frequencies
        The selection frequencies at every train size.
    bonferroni
        The Bonferroni-corrected one-step estimate of the CpG that leads on all samples.
    record
        Every field of result.json, as attributes.
    """

    estimate: float
    lower: float
    upper: float
    p_value: float
    n_samples: int
    n_events: int | None
    n_exposed: int | None
    n_cpgs: int
    horizon: float | None
    dropped_cpgs: dict[str, int]
    warnings: list[str]
    orderings: pd.DataFrame = field(repr=False)
    train_sizes: pd.DataFrame = field(repr=False)
    selected: pd.DataFrame = field(repr=False)
    frequencies: pd.DataFrame = field(repr=False)
    bonferroni: OneStepResult = field(repr=False)
    notes: list[str]
    record: Result = field(repr=False)
    _tables: Tables = field(repr=False)
    _remarks: Remarks = field(repr=False)
    # The column selected, by ordering and growing prefix. It is not kept on disk.
    _choices: Ints | None = field(default=None, repr=False)

    @classmethod
    def _of(
        cls, record: Result, tables: Tables, remarks: Remarks, choices: Ints | None = None
    ) -> Self:
        dropped = dict.fromkeys(["excluded", "missing", "constant"], 0)
        for reason, count in record.dropped_cpgs.items():
            kind = reason.split()[-1]
            dropped[kind if kind in dropped else "excluded"] += count
        sizes = pd.DataFrame([row.model_dump() for row in record.train_sizes])
        return cls(
            record.estimate,
            record.lower,
            record.upper,
            record.p_value,
            record.n_samples,
            record.n_events,
            record.n_exposed,
            record.n_cpgs,
            record.horizon,
            dropped,
            record.warnings,
            tables.orderings,
            sizes[["train_size", *sizes.columns.drop("train_size")]],
            _for_python(tables.selected),
            _for_python(tables.frequencies),
            OneStepResult(**record.bonferroni.model_dump(exclude={"gene", "time_ratio"})),
            record.notes,
            record,
            tables,
            remarks,
            choices,
        )

    @cached_property
    def cpgs(self) -> pd.DataFrame:
        """Every analysed CpG's paths and joint-significance test, the strongest evidence first."""
        return _for_python(self._tables.cpgs.head(self.n_cpgs))

    @cached_property
    def genes(self) -> pd.DataFrame:
        """Each gene's best CpG."""
        return _for_python(self._tables.cpgs.genes, reorder=False)

    @property
    def attrition(self) -> pd.DataFrame:
        """Each sample that was left out, with the reason."""
        return self._tables.attrition

    @property
    def factors(self) -> pd.DataFrame | None:
        """Each sample's hidden factors, if the analysis or a repeat of it estimated any."""
        return self._tables.factors

    @property
    def conclusion(self) -> str:
        """The stabilized test's answer in words."""
        return self.record.conclusion

    @property
    def n_factors(self) -> int:
        """The number of hidden factors that the primary analysis adjusts for."""
        return self.record.n_factors

    @property
    def broad_effect(self) -> Effect | None:
        """The effect through the hidden factors together."""
        return self.record.broad_effect

    @property
    def robustness(self) -> Robustness | None:
        """Whether a finding held when the analysis was repeated; None if there was none."""
        return self.record.robustness

    @property
    def n_signals(self) -> int:
        """The number of independent signals among the CpGs that were found."""
        return self.record.n_signals

    @property
    def joint_effect(self) -> JointEffect | None:
        """The effect through the lead CpGs of those signals together."""
        return self.record.joint_effect

    def report(self, path: str | os.PathLike[str] = "report.html") -> Path:
        """Write the report, one file that opens offline and lists no sample.

        Returns
        -------
        Path
            The file, which replaces any of that name.
        """
        from omicsmed.report.page import write_page

        return write_page(self, Path(path).expanduser())

    def plot(self, name: str = "manhattan") -> "Figure":
        """Draw one of the report's figures, such as "manhattan", "qq" or "survival".

        Returns
        -------
        matplotlib.figure.Figure
            It belongs to no pyplot window: show it in a notebook, or call its `savefig`.

        Raises
        ------
        InputError
            If this result has no such figure. The message lists those that it has.
        """
        from omicsmed.report.figures import draw_figure

        return draw_figure(self, name)

    def _repr_html_(self) -> str:
        record = self.record
        lines = [
            record.conclusion,
            *([record.robustness.verdict] if record.robustness else []),
            f"Largest indirect effect {self.estimate:.3g} ({100 * record.confidence:g}% interval "
            f"{self.lower:.3g} to {self.upper:.3g}); samples: {self.n_samples:,}, tested: "
            f"{self.n_cpgs:,}, found at a false discovery rate of 5%: {record.cpg_tests.n_fdr:,}.",
            *(f"Warning: {warning}" for warning in self.warnings),
        ]
        top = self._tables.cpgs.head(5)[["cpg", "gene", "effect", "p_joint", "p_holm", "fdr"]]
        return "\n".join(
            [
                # This class keeps Jupyter from reading dollar signs as mathematics.
                f'<div class="tex2jax_ignore"><h4>{html.escape(record.title)}</h4>',
                *(f"<p>{html.escape(line)}</p>" for line in lines),
                top.to_html(index=False, border=0, float_format="{:.3g}".format),
                "</div>",
            ]
        )


def _for_python(table: pd.DataFrame, reorder: bool = True) -> pd.DataFrame:
    """Plain text columns, and the annotation after the figures, which callers know by position."""
    last = [name for name in [*ANNOTATION_COLUMNS, *OPTIONAL] if reorder and name in table]
    table = table[[*table.columns.drop(last), *last]].reset_index(drop=True)
    text = table.columns.intersection(["cpg", "best_cpg", "gene", "chrom", "island"])
    return table.assign(**{name: table[name].tolist() for name in text})
