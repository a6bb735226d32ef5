"""A result's notes and warnings. docs/method.md lists the checks under "Assumptions"."""

from omicsmed._messages import setting
from omicsmed.analysis.dataset import Dataset
from omicsmed.result.mediation import Remarks
from omicsmed.result.wording import Question, n_found, separates
from omicsmed.schemas.result import Estimates
from omicsmed.schemas.study import Analysis
from omicsmed.stats import diagnostics
from omicsmed.stats.factors import CPGS_PER_FACTOR, MOST_AUTO, SAMPLES_PER_FACTOR

# Factors that explain more of the exposure than this can hardly be told from it.
_ENTANGLED = 0.5


def remarks_on(record: Estimates, dataset: Dataset, settings: Analysis) -> Remarks:
    """Gather what there is to say of the data, and what the estimates call for."""
    matrix, cohort, tests = dataset.matrix, dataset.cohort, record.cpg_tests
    notes = [*matrix.notes, *cohort.notes]
    warnings = [*cohort.warnings, *dataset.subjects.warnings, *dataset.qc.warnings]
    warnings += diagnostics.cohort_warnings(dataset.subjects, list(cohort.design.columns))
    warnings += diagnostics.inflation_warnings(
        tests.inflation_zeta, tests.inflation_beta, record.n_cpgs
    )
    if separates(record):
        warnings.append(
            "The selected CpGs nearly separate the exposed from the unexposed: given them, "
            f"{record.separated_share:.0%} of the samples have under 5% or over 95% chance of "
            "being exposed. The nonparametric influence function cannot bear that, and errs "
            "either way. The estimate, lower limit and p-value are therefore the more cautious of "
            f"its own and those with {setting('influence', 'linear')}, which extrapolates."
        )
    if record.factors and record.factors.exposure_share > _ENTANGLED:
        warnings.append(
            f"The hidden factors explain {record.factors.exposure_share:.0%} of the exposure's "
            "variance given the covariates, so the two can hardly be told apart. A true mediator "
            "may well be missed with the factors."
        )
    if settings.factors == "auto" and not record.factors:
        warnings.append(
            f"{setting('factors', 'auto')} found no hidden factor, so none is adjusted for: the "
            "matrix is too small, or shows no broad pattern."
        )
    warnings += _on_few_factors(record, settings)
    if settings.exposure_per:
        notes.append(
            f"The exposure is numeric, and effects are for {settings.exposure_per:g} units of it. "
            "The linear influence function is used, as the nonparametric one compares two groups."
        )
    warnings += matrix.warnings
    question = Question.of(record)

    def in_its_words(messages: list[str]) -> list[str]:
        return list(dict.fromkeys(map(question.reworded, messages)))

    return Remarks(in_its_words(notes), in_its_words(warnings))


def _on_few_factors(record: Estimates, settings: Analysis) -> list[str]:
    """Warn if something is found beside the few factors that `auto` allows a small panel."""
    if not record.factors or settings.factors not in (0, "auto"):
        return []
    count, room = record.factors.count, min(MOST_AUTO, record.n_samples // SAMPLES_PER_FACTOR)
    if settings.factors:
        remains = record.significant or n_found(record) > 0
    else:
        checks = record.robustness
        remains = checks is not None and checks.status in ("held", "partly held")
    if not (remains and count == record.n_cpgs // CPGS_PER_FACTOR < room):
        return []
    return [
        f"With {record.n_cpgs:,} CpGs, the hidden factors stop at {count}, which can leave some "
        f"confounding. See whether the finding stands with {setting('factors', room)}."
    ]
