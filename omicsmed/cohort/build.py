"""The cohort: who is analysed, with which values, and why the others are not."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import ValidationError

from omicsmed._errors import InputError
from omicsmed._limits import MIN_SAMPLES
from omicsmed.cohort.barcodes import id_order
from omicsmed.cohort.covariates import Covariate, encode, read_covariate
from omicsmed.cohort.endpoint import find_endpoint
from omicsmed.cohort.exposure import Exposure, read_dose, read_exposure
from omicsmed.cohort.ids import match_tables
from omicsmed.cohort.join import Column, Joined, LeftOut
from omicsmed.cohort.labels import name_key, number_label, plural
from omicsmed.cohort.outcome import Outcome, read_uncensored
from omicsmed.cohort.samples import describe_samples, further_samples, of_other_types
from omicsmed.cohort.survival import read_survival
from omicsmed.io.tables.clinical import table_from_frame
from omicsmed.io.text.table import Table
from omicsmed.schemas.clinical import ClinicalRecord
from omicsmed.schemas.study import Analysis
from omicsmed.stats.checks import check_cohort

_NO_RECORD = "no clinical record"
# Losing more than this share of the eligible samples for want of data is warned of.
_HEAVY_LOSS = 0.25
# So few values cannot show what kind of column they come from.
_TOO_FEW_TO_READ = 10


@dataclass(frozen=True)
class Cohort:
    """The samples to analyse, in id order."""

    ids: list[str]
    rows: NDArray[np.intp]
    """Each sample's position in the matrix."""
    time: NDArray[np.float64] | None
    event: NDArray[np.bool_] | None
    outcome: NDArray[np.float64] | None
    """In place of time and event: a measurement, or 1 for a case and 0 for a control."""
    case: str | None
    """The label of the cases, if the outcome has two values."""
    endpoint: str | None
    """OS, DSS, DFI or PFI, if the columns say."""
    time_unit: str | None
    """Days, months or years, if the tables say."""
    exposure: NDArray[np.bool_] | NDArray[np.float64]
    """Each sample's group, or the column's own number if the exposure is numeric."""
    design: pd.DataFrame
    """Covariates as numbers, with no intercept. A category's most frequent level has no column."""
    variables: pd.DataFrame
    """One float or categorical column for each covariate."""
    attrition: pd.DataFrame
    """`sample`, `reason` and `detail` of every sample of the matrix that is left out."""
    columns: dict[str, str]
    """Where the id, time, event, exposure and each covariate came from."""
    exposed_levels: list[str]
    unexposed_levels: list[str]
    notes: list[str]
    """What was decided. Like the warnings, these never hold a sample's id."""
    warnings: list[str]


def build_cohort(
    sample_ids: Sequence[str],
    tables: Sequence[Table],
    settings: Analysis,
    *,
    sources: Sequence[str] | None = None,
    unusable: Mapping[str, tuple[str, str]] | None = None,
) -> Cohort:
    """Join the clinical tables to a matrix's samples, and choose and encode those to analyse.

    `sources` names each sample's matrix, for use as the covariate "source".
    """
    return _build(sample_ids, tables, settings, sources, unusable or {})


def frame_cohort(
    obs: pd.DataFrame, settings: Analysis, *, unusable: Mapping[str, tuple[str, str]] | None = None
) -> Cohort:
    """Build the cohort of a DataFrame indexed by sample id, as that of an .h5ad's obs is built."""
    table = table_from_frame(obs, Path("obs"))
    return build_cohort(list(table.frame.index), [table], settings, unusable=unusable)


def encode_frame(
    obs: pd.DataFrame,
    *,
    time: str,
    event: str,
    exposure: str,
    covariates: Sequence[str] = (),
    exposed: Sequence[object] | str = (),
    unexposed: Sequence[object] | str = (),
    categorical: Sequence[str] = (),
) -> Cohort:
    """Encode the columns of a DataFrame indexed by sample id, keeping every complete row."""
    study = Analysis.checked(
        {
            "samples": "all",
            "time": time,
            "event": event,
            "exposure": exposure,
            "covariates": _texts(covariates),
            "exposed": _texts(exposed),
            "unexposed": _texts(unexposed),
            "categorical": _texts(categorical),
        }
    )
    return frame_cohort(obs, study)


def _texts(values: object) -> list[str]:
    if isinstance(values, Iterable) and not isinstance(values, str):
        return [str(value) for value in values]
    return [str(values)]


def _build(
    sample_ids: Sequence[str],
    tables: Sequence[Table],
    study: Analysis,
    sources: Sequence[str] | None,
    unusable: Mapping[str, tuple[str, str]],
) -> Cohort:
    position = _positions(sample_ids)
    ids = list(position)
    if not any(table.frame.shape[1] for table in tables):
        raise InputError("There are no clinical columns. Give a clinical table with --clinical.")
    everyone = Joined(ids, match_tables(ids, tables, study.id_column))
    left_out, notes = of_other_types(ids, study.samples)
    eligible = len(ids) - len(left_out)
    for at, sample in enumerate(ids):
        if not any(match.rows[at] for match in everyone.matches):
            left_out.setdefault(sample, LeftOut(_NO_RECORD))
        if sample in unusable:
            left_out.setdefault(sample, LeftOut(*unusable[sample]))
    joined = everyone.subset([at for at, sample in enumerate(ids) if sample not in left_out])
    if len(joined.ids) <= _TOO_FEW_TO_READ:
        raise InputError(
            f"Only {plural(len(joined.ids), 'sample')} can be analysed, and at least {MIN_SAMPLES} "
            f"are needed. Check the files and --samples. {_losses(joined, ids, left_out)}"
        )

    exposure_column = joined.require(study.exposure, "exposure")
    if study.exposure_per is None:
        exposure = read_exposure(exposure_column, study.exposed, study.unexposed)
    else:
        exposure = read_dose(exposure_column)
    if study.outcome is None:
        outcome = read_survival(find_endpoint(joined, study.endpoint, study.time, study.event))
    else:
        outcome = read_uncensored(joined, study.outcome)
    taken = {**outcome.read_from, "exposure": exposure_column}
    origins = [sources[position[sample]] for sample in joined.ids] if sources else None
    covariates, described = _read_covariates(joined, study, taken, origins)

    records = {}
    for at, sample in enumerate(joined.ids):
        record = _record(at, sample, outcome, exposure, covariates)
        if isinstance(record, LeftOut):
            left_out[sample] = record
        else:
            records[sample] = record
    warnings = _heavy_loss(eligible, len(records), left_out, len(ids) - eligible)
    if study.samples != "all":
        left_out |= further_samples(list(records))
    chosen = [at for at, sample in enumerate(joined.ids) if sample not in left_out]
    kept = [joined.ids[at] for at in chosen]
    time = np.array([records[one].time or records[one].outcome for one in kept], float)
    event = None if study.outcome else np.array([records[one].event for one in kept], bool)
    exposed = np.array([records[sample].exposure for sample in kept])

    try:
        # First without covariates, whose faults in a cohort that is too small are beside the point.
        check_cohort(time, event, exposed, np.empty((len(kept), 0)), [])
    except InputError as error:
        raise InputError(f"{error.message} {_losses(joined, ids, left_out)}") from None
    variables, design, coding_notes, coding_warnings = encode(covariates, chosen, kept)
    try:
        warnings += check_cohort(time, event, exposed, design.to_numpy(), list(design.columns))
    except InputError as error:
        raise InputError(f"{joined.files}: {error.message}") from None
    sample_notes, sample_warnings = describe_samples(joined.subset(chosen))

    used = [match for match in joined.matches if match.count]
    id_columns = (f"{match.column or 'row names'} in {match.table.path.name}" for match in used)
    columns = {
        "id": "; ".join(id_columns),
        **outcome.columns,
        "exposure": exposure_column.description,
    }
    for name, description in described.items():
        columns[f"covariate {name}" if name in columns else name] = description
    notes += sample_notes + outcome.notes + exposure.notes
    notes += [note for covariate in covariates for note in covariate.notes] + coding_notes
    return Cohort(
        ids=kept,
        rows=np.array([position[sample] for sample in kept], np.intp),
        time=None if event is None else time,
        event=event,
        outcome=time if event is None else None,
        case=outcome.case,
        endpoint=outcome.endpoint,
        time_unit=outcome.time_unit,
        exposure=exposed,
        design=design,
        variables=variables,
        attrition=pd.DataFrame(
            [(sample, *left_out[sample]) for sample in ids if sample in left_out],
            columns=["sample", "reason", "detail"],
        ),
        columns=columns,
        exposed_levels=exposure.exposed,
        unexposed_levels=exposure.unexposed,
        notes=notes,
        warnings=warnings
        + sample_warnings
        + outcome.warnings
        + exposure.warnings
        + coding_warnings,
    )


def _positions(sample_ids: Sequence[str]) -> dict[str, int]:
    """Return each sample's position in the matrix, in id order."""
    keys = [id_order(sample) for sample in sample_ids]
    for key, count in Counter(keys).items():
        if count > 1 or not key.strip():
            problem = f"has the sample id {key!r} {count} times" if key.strip() else "lacks an id"
            raise InputError(f"The matrix {problem}. Give every sample an id of its own.")
    return {str(sample_ids[at]): at for at in sorted(range(len(keys)), key=keys.__getitem__)}


def _read_covariates(
    joined: Joined, study: Analysis, taken: dict[str, Column], origins: list[str] | None
) -> tuple[list[Covariate], dict[str, str]]:
    """Return the covariates, and where each came from."""
    roles = {column.name: role for role, column in taken.items()}
    if len(roles) < len(taken):
        raise InputError(
            f"{joined.files}: the time, the event and the exposure must be three columns, but "
            f"they are {', '.join(repr(column.name) for column in taken.values())}. Correct one."
        )
    covariates, described = {}, {}
    for name in study.covariates:
        if name_key(name) == "source" and origins and _means_the_matrix(joined, name, origins):
            covariates["source"] = Covariate("source", "--methylation", origins, [])
            described["source"] = "the matrix that each sample came from"
            continue
        column = joined.require(name, "covariates")
        if column.name in roles:
            raise InputError(
                f"{column.files}: column {column.name!r} is the {roles[column.name]}, so it cannot "
                "be a covariate too. Take it out of --covariate."
            )
        covariates[column.name] = read_covariate(column, declared=name in study.categorical)
        described[column.name] = column.description
    return list(covariates.values()), described


def _means_the_matrix(joined: Joined, name: str, origins: list[str]) -> bool:
    """Tell whether "source" is the matrix of origin rather than a clinical column of that name."""
    column = joined.find(name)
    if column is None:
        return True
    if len(set(origins)) > 1 and column.labels() != origins:
        raise InputError(
            f"{column.files} has a column {column.name!r}, and 'source' also means the matrix that "
            f"a sample came from. For the column write FILE::{column.name}; for the matrix, "
            "rename the column."
        )
    return False


def _record(
    at: int, sample: str, outcome: Outcome, exposure: Exposure, covariates: Sequence[Covariate]
) -> ClinicalRecord | LeftOut:
    """Return the sample's validated record, or the first thing that it lacks."""
    fields = {role: values[at] for role, values in outcome.values.items()}
    fields["exposure"] = exposure.values[at]
    adjusted = {covariate.name: covariate.values[at] for covariate in covariates}
    for value in (*fields.values(), *adjusted.values()):
        if isinstance(value, LeftOut):
            return value
    try:
        return ClinicalRecord.model_validate({"sample": sample, **fields, "covariates": adjusted})
    except ValidationError as error:
        problem = error.errors()[0]
        if problem["loc"] != ("time",):
            raise
        return LeftOut("follow-up time of 0 or less", number_label(problem["input"]))


def _reasons(reasons: Sequence[LeftOut]) -> str:
    counts = sorted(
        Counter(absent.reason for absent in reasons).items(), key=lambda one: (-one[1], one[0])
    )
    return "; ".join(f"{reason}: {count:,}" for reason, count in counts[:4])


def _losses(joined: Joined, ids: Sequence[str], left_out: dict[str, LeftOut]) -> str:
    lost = f"{len(left_out):,} were left out ({_reasons(list(left_out.values()))})"
    return (
        f"Of the matrix's {plural(len(ids), 'sample')}, joined to {joined.files}, "
        f"{lost if left_out else 'none was left out'}."
    )


def _heavy_loss(
    eligible: int, complete: int, left_out: dict[str, LeftOut], by_type: int
) -> list[str]:
    if eligible - complete <= _HEAVY_LOSS * eligible:
        return []
    # Those left out for their type were entered first.
    reasons = _reasons(list(left_out.values())[by_type:])
    return [
        f"{eligible - complete:,} of {plural(eligible, 'eligible sample')} were left out "
        f"({reasons}), so the rest may not represent the cohort."
    ]
