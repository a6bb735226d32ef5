"""Who is analysed: their data as the fits see it, and their description."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from omicsmed._compiled import Flags, Floats, Ints
from omicsmed._errors import InputError
from omicsmed._messages import public
from omicsmed.cohort import Cohort
from omicsmed.schemas.result import CohortSummary
from omicsmed.schemas.study import Method
from omicsmed.stats.subjects import Subjects, prepare_subjects
from omicsmed.stats.train_sizes import train_counts

# A label that fewer samples share could point to a patient.
_FEWEST_TO_NAME = 5


@dataclass(frozen=True)
class Participants:
    """A cohort that the estimator's settings can be applied to."""

    subjects: Subjects
    rows: Ints  # in the matrix
    ids: pd.Index
    variables: pd.DataFrame  # a float or categorical column for each covariate
    attrition: pd.DataFrame
    summary: CohortSummary  # its text still has its marks
    n_exposed: int | None

    @classmethod
    def of_cohort(cls, cohort: Cohort, method: Method) -> Self:
        """Take a cohort that was chosen from clinical tables."""
        response = cohort.outcome if cohort.time is None else cohort.time
        assert response is not None
        subjects = prepare_subjects(response, cohort.event, cohort.exposure, cohort.design, method)
        reasons = Counter(sorted(cohort.attrition["reason"]))
        summary = CohortSummary(
            n_in_matrix=len(cohort.ids) + len(cohort.attrition),
            left_out=dict(reasons.most_common()),
            columns=cohort.columns,
            exposed_levels=cohort.exposed_levels,
            unexposed_levels=cohort.unexposed_levels,
            design_columns=list(cohort.design.columns),
            notes=cohort.notes,
            warnings=list(dict.fromkeys([*cohort.warnings, *subjects.warnings])),
            endpoint=cohort.endpoint,
            time_unit=cohort.time_unit,
            case=cohort.case,
        )
        rows, ids = cohort.rows.astype(np.int64), pd.Index(cohort.ids, name="sample")
        return cls._of(subjects, rows, ids, cohort.variables, cohort.attrition, summary, method)

    @classmethod
    def of_arrays(
        cls,
        time: ArrayLike,
        event: ArrayLike | None,
        exposure: ArrayLike,
        covariates: ArrayLike | None,
        method: Method,
        rows: Ints | None = None,
    ) -> Self:
        """Take numbers that are encoded already. Without `event`, `time` is any outcome."""
        subjects = prepare_subjects(time, event, exposure, covariates, method)
        n, grouped = len(subjects), method.exposure_per is None
        variables = pd.DataFrame(index=range(n)) if covariates is None else pd.DataFrame(covariates)
        names = [name if isinstance(name, str) else f"covariate {name}" for name in variables]
        roles = ["outcome"] if event is None else ["time", "event"]
        summary = CohortSummary(
            n_in_matrix=n,
            left_out={},
            columns={role: role for role in [*roles, "exposure"]},
            exposed_levels=["1"] * grouped,
            unexposed_levels=["0"] * grouped,
            design_columns=names,
            notes=[],
            warnings=subjects.warnings,
            case="1" if event is None and np.isin(subjects.time, (0, 1)).all() else None,
        )
        return cls._of(
            subjects,
            np.arange(n) if rows is None else rows,
            pd.RangeIndex(n, name="sample"),
            variables.astype(float).set_axis(names, axis=1),
            pd.DataFrame(columns=["sample", "reason", "detail"]),
            summary,
            method,
        )

    @classmethod
    def _of(
        cls,
        subjects: Subjects,
        rows: Ints,
        ids: pd.Index,
        variables: pd.DataFrame,
        attrition: pd.DataFrame,
        summary: CohortSummary,
        method: Method,
    ) -> Self:
        train_counts(method, len(subjects), subjects.covariates.shape[1] - 1)
        n_exposed = int(subjects.exposure.sum()) if method.exposure_per is None else None
        return cls(subjects, rows, ids, variables, attrition, summary, n_exposed)

    def located_in(self, sample_ids: Sequence[str]) -> Self:
        """The same people, with their rows in a matrix that has these samples."""
        rows = pd.Index(sample_ids).get_indexer(self.ids)
        if np.any(rows < 0):
            raise InputError(
                "The cached store lacks samples of its matrix. Delete it and run again."
            )
        return replace(self, rows=rows)

    @property
    def n_events(self) -> int | None:
        """The events, or the cases of a two-valued outcome."""
        if self.subjects.event is not None:
            return int(self.subjects.event.sum())
        return None if self.summary.case is None else int(self.subjects.time.sum())

    def public_summary(self, method: Method) -> CohortSummary:
        """The description with its table, holding nothing of any one patient."""
        summary, left_out = self.summary, Counter[str]()
        for reason, count in summary.left_out.items():
            left_out[public(reason)] += count
        lists = ("exposed_levels", "unexposed_levels", "design_columns", "notes", "warnings")
        return summary.model_copy(
            update={name: list(map(public, getattr(summary, name))) for name in lists}
            | {
                "left_out": dict(left_out),
                "columns": {role: public(text) for role, text in summary.columns.items()},
                "case": summary.case and public(summary.case),
                "table": dict(self._characteristics(method)),
            }
        )

    def _characteristics(self, method: Method) -> Iterator[tuple[str, list[str]]]:
        subjects, everyone = self.subjects, np.ones(len(self.subjects), bool)
        exposed = subjects.exposure == 1
        groups = [everyone] if method.exposure_per else [exposed, ~exposed, everyone]

        def shares(flags: Flags) -> list[str]:
            return [f"{flags[group].sum():,} ({flags[group].mean():.0%})" for group in groups]

        def quartiles(values: Floats) -> list[str]:
            each = (np.quantile(values[group], [0.5, 0.25, 0.75]) for group in groups)
            return ["{} ({} to {})".format(*map(_number, three)) for three in each]

        yield "Samples", [f"{group.sum():,}" for group in groups]
        if subjects.event is not None:
            yield "Events", shares(subjects.event)
            yield "Follow-up time", quartiles(subjects.time)
        elif self.summary.case is None:
            yield "Outcome", quartiles(subjects.time)
        else:
            yield "Cases", shares(subjects.time == 1)
        if method.exposure_per:
            yield "Exposure", quartiles(subjects.exposure * method.exposure_per)
        taken = ("Samples", "Events", "Follow-up time", "Outcome", "Cases", "Exposure")
        for label, column in self.variables.items():
            name, values = f"{label} (covariate)" if label in taken else label, column.to_numpy()
            if isinstance(column.dtype, pd.CategoricalDtype):
                common = sorted(k for k, n in Counter(values).items() if n >= _FEWEST_TO_NAME)
                yield from ((f"{name}: {level}", shares(values == level)) for level in common)
                if (rare := ~np.isin(values, common)).any():
                    yield f"{name}: rarer levels", shares(rare)
            elif set(values) == {0, 1}:
                yield f"{name}: 1", shares(values == 1)
            else:
                yield name, quartiles(values)


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
