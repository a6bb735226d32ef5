"""A result's notes and warnings."""

from collections.abc import Sequence

from omicsmed._messages import setting
from omicsmed.analysis import quality
from omicsmed.analysis.matrix import Matrix
from omicsmed.analysis.participants import Participants
from omicsmed.analysis.result import Remarks
from omicsmed.analysis.wording import Question, n_found, separates
from omicsmed.schemas.result import Result
from omicsmed.schemas.study import Analysis
from omicsmed.stats import diagnostics
from omicsmed.stats.factors import CPGS_PER_FACTOR, MOST_AUTO, SAMPLES_PER_FACTOR

# Factors that explain more of the exposure than this can hardly be told from it.
_ENTANGLED = 0.5


def remarks_on(
    record: Result,
    matrix: Matrix,
    people: Participants,
    settings: Analysis,
    on_filters: Sequence[str],
) -> Remarks:
    """Gather what each part has to say, and add the figures on sample quality to the result."""
    cohort, tests = people.summary, record.cpg_tests
    notes, warnings = [*matrix.notes, *cohort.notes], list(cohort.warnings)
    if matrix.source is not None:
        unusable = quality.unusable_samples(matrix.source, settings.max_sample_missing)
        on_quality, record.quality = quality.review(matrix.source, people.rows, unusable)
        warnings += on_quality
    warnings += diagnostics.cohort_warnings(people.subjects, cohort.design_columns)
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
    question = Question.of(record)
    each = (notes, [*warnings, *on_filters])
    return Remarks(*(list(dict.fromkeys(map(question.reworded, texts))) for texts in each))


def _on_few_factors(record: Result, settings: Analysis) -> list[str]:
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
