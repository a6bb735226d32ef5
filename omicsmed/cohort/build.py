"""Building a cohort: join the tables, choose the samples, read and check their variables."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
from pydantic import ValidationError

from omicsmed._errors import InputError
from omicsmed._limits import MIN_SAMPLES
from omicsmed._messages import private, setting
from omicsmed.cohort.attrition import Attrition
from omicsmed.cohort.barcodes import id_order
from omicsmed.cohort.covariates import read_covariates
from omicsmed.cohort.design import encode
from omicsmed.cohort.endpoint import find_endpoint
from omicsmed.cohort.exposure import read_dose, read_groups
from omicsmed.cohort.ids import match_tables, primary_diagnoses
from omicsmed.cohort.join import IN_MEMORY, Joined
from omicsmed.cohort.labels import number_label, plural
from omicsmed.cohort.model import Cohort
from omicsmed.cohort.outcome import read_uncensored
from omicsmed.cohort.plausibility import OF_THE_OUTCOME, OF_THE_VARIABLES, Reading, apply
from omicsmed.cohort.samples import Samples
from omicsmed.cohort.survival import read_survival
from omicsmed.cohort.tally import is_id
from omicsmed.cohort.unused import unused_variables
from omicsmed.cohort.variable import LeftOut
from omicsmed.cohort.where import keep_rows
from omicsmed.io.tables.clinical import table_from_frame
from omicsmed.io.text.table import Table
from omicsmed.schemas.clinical import ClinicalRecord
from omicsmed.schemas.settings import Variables
from omicsmed.schemas.study import Analysis
from omicsmed.stats.checks import check_cohort

# So few values cannot show what kind of column they come from.
_TOO_FEW_TO_READ = 10
_LISTS_OF_COLUMNS = ("covariates", "categorical")


def frame_cohort(
    obs: pd.DataFrame, settings: Analysis, *, unusable: Mapping[str, tuple[str, str]] | None = None
) -> Cohort:
    """Build the cohort of a DataFrame indexed by sample id, as that of an .h5ad's obs is built."""
    table = table_from_frame(obs, IN_MEMORY)
    if table.frame.columns.empty:
        raise InputError("obs has no columns. Add the outcome and the exposure to it.")
    return build_cohort(list(table.frame.index), [table], settings, unusable=unusable)


def build_cohort(
    sample_ids: Sequence[str],
    tables: Sequence[Table],
    settings: Analysis,
    *,
    sources: Sequence[str] | None = None,
    unusable: Mapping[str, tuple[str, str]] | None = None,
) -> Cohort:
    """Join the clinical tables to a matrix's samples, and choose and encode those to analyse.

    `sources` names each sample's matrix, for use as the covariate "source". `unusable` has the
    reason and the detail of each failed array; another sample of its patient may stand in for it.
    """
    position = _positions(sample_ids)
    ids = list(position)
    if not any(table.frame.shape[1] for table in tables):
        raise InputError(f"There are no clinical columns. Give a table in {setting('clinical')}.")
    selection = keep_rows(
        Joined(ids, match_tables(ids, tables, settings.id_column)), settings.where
    )
    everyone = Joined(ids, list(map(primary_diagnoses, selection.joined.matches)))
    everyone = everyone.subset([at for at, one in enumerate(ids) if one not in selection.left_out])
    lists = {name: everyone.split_names(getattr(settings, name)) for name in _LISTS_OF_COLUMNS}
    settings = settings.model_copy(update=lists)
    in_use = [settings.exposure, (settings.outcome or "").partition("=")[0], *settings.covariates]
    samples = Samples(everyone, settings.samples, in_use)
    attrition = Attrition(ids, selection.left_out | samples.of_other_types)
    attrition.leave_out(dict.fromkeys(everyone.without_rows, LeftOut("no clinical record")))
    attrition.leave_out({sample: LeftOut(*why) for sample, why in (unusable or {}).items()})
    joined = everyone.subset(attrition.remaining(everyone.ids))

    def too_small(problem: str) -> InputError:
        sentences = [*samples.advice, problem, attrition.summary(joined.files)]
        if samples.of_other_types:
            sentences.append(f"{setting('samples')} chooses the types.")
        return InputError(" ".join(sentences))

    if len(joined.ids) <= _TOO_FEW_TO_READ:
        raise too_small(
            f"Only {plural(len(joined.ids), 'sample')} can be analysed, and at least {MIN_SAMPLES} "
            "are needed."
        )
    origins = [sources[position[sample]] for sample in joined.ids] if sources else None
    reading = _read(joined, settings, settings.exposure_per is not None, origins)
    warnings = apply(OF_THE_OUTCOME, reading)
    attrition.leave_out(_incomplete(reading))
    warnings += attrition.heavy_loss()
    complete = [joined.ids[at] for at in attrition.remaining(joined.ids)]
    attrition.leave_out(samples.further(complete))
    chosen = attrition.remaining(joined.ids)
    kept = [joined.ids[at] for at in chosen]

    outcome, exposure = reading.outcome, reading.exposure
    arrays = {role: variable.numbers[chosen] for role, variable in outcome.variables.items()}
    response = arrays["time" if outcome.endpoint else "outcome"]
    event = arrays["event"].astype(bool) if outcome.endpoint else None
    doses = exposure.variable.numbers[chosen]
    exposed = doses.astype(bool) if exposure.variable.groups else doses
    try:
        # First without covariates, whose faults in a cohort that is too small are beside the point.
        check_cohort(response, event, exposed, np.empty((len(kept), 0)), [])
    except InputError as error:
        raise too_small(error.message) from None
    warnings += apply(OF_THE_VARIABLES, reading.among(chosen))
    design = encode(reading.covariates, chosen, joined.ids)
    try:
        matrix = design.matrix
        warnings += check_cohort(response, event, exposed, matrix.to_numpy(), list(matrix.columns))
    except InputError as error:
        raise InputError(f"{joined.files}: {error.message}") from None

    notes = [note for match in joined.matches for note in match.notes]
    notes += selection.notes + samples.notes(kept)
    warnings += [warning for match in joined.matches for warning in match.warnings]
    warnings += samples.warnings(kept)
    for variable in reading.variables:
        notes += variable.notes
        warnings += variable.warnings
    endpoint = outcome.endpoint.name if outcome.endpoint else None
    used = {column.name for _, column in outcome.columns}
    used |= {variable.name for variable in reading.variables}
    used |= {match.column for match in joined.matches}
    return Cohort(
        ids=kept,
        rows=np.array([position[sample] for sample in kept], np.intp),
        time=arrays.get("time"),
        event=event,
        outcome=arrays.get("outcome"),
        case=outcome.case,
        endpoint=endpoint if endpoint in ("OS", "DSS", "DFI", "PFI") else None,
        time_unit=outcome.unit if outcome.unit in ("days", "months", "years") else None,
        exposure=exposed,
        design=design.matrix,
        variables=design.variables,
        attrition=attrition.table(),
        columns=_described(reading),
        column_names=_column_names(reading),
        exposed_levels=exposure.exposed,
        unexposed_levels=exposure.unexposed,
        notes=notes + design.notes,
        warnings=warnings + design.warnings,
        event_label=outcome.event_label,
        covariates=settings.covariates,
        categorical=settings.categorical,
        unused_variables=partial(unused_variables, joined.subset(chosen), used),
    )


def _positions(sample_ids: Sequence[str]) -> dict[str, int]:
    """Return each sample's position in the matrix, in id order."""
    keys = [id_order(sample) for sample in sample_ids]
    for key, count in Counter(keys).items():
        if count > 1 or not key.strip():
            twice = f"has {private(f'the sample id {key!r}', 'an id')} {count} times"
            problem = twice if key.strip() else "lacks an id"
            raise InputError(f"The matrix {problem}. Give every sample an id of its own.")
    return {str(sample_ids[at]): at for at in sorted(range(len(keys)), key=keys.__getitem__)}


def _read(joined: Joined, settings: Variables, is_dose: bool, origins: list[str] | None) -> Reading:
    column = joined.require(settings.exposure, "exposure")
    if is_dose:
        exposure = read_dose(column)
    else:
        exposure = read_groups(column, settings.exposed, settings.unexposed)
    if settings.outcome is None:
        outcome = read_survival(joined, find_endpoint(joined, settings), settings.time_unit)
    else:
        outcome = read_uncensored(joined, settings.outcome)
    roles: dict[str, str] = {}
    for role, one in (*outcome.columns, ("exposure", column)):
        if roles.setdefault(one.name, role) != role:
            raise InputError(
                f"{joined.files}: column {one.name!r} cannot be both the {roles[one.name]} and the "
                f"{role}. Correct one."
            )
    covariates = read_covariates(joined, settings.covariates, settings.categorical, roles, origins)
    return Reading(joined, outcome, exposure, covariates, origins, range(len(joined.ids)))


def _incomplete(reading: Reading) -> dict[str, LeftOut]:
    """Return the first thing that each sample lacks for a valid record."""
    main = {**reading.outcome.variables, "exposure": reading.exposure.variable}
    left_out = {}
    for at, sample in enumerate(reading.joined.ids):
        fields = {role: variable.values[at] for role, variable in main.items()}
        adjusted = {covariate.name: covariate.values[at] for covariate in reading.covariates}
        values = (*fields.values(), *adjusted.values())
        if absent := next((value for value in values if isinstance(value, LeftOut)), None):
            left_out[sample] = absent
            continue
        try:
            ClinicalRecord.model_validate({"sample": sample, **fields, "covariates": adjusted})
        except ValidationError as error:
            if (problem := error.errors()[0])["loc"] != ("time",):
                raise
            left_out[sample] = LeftOut(
                "follow-up time of 0 or less", number_label(problem["input"])
            )
    return left_out


def _column_names(reading: Reading) -> dict[str, str]:
    variables = {**reading.outcome.variables, "exposure": reading.exposure.variable}
    names = {role: one.column.own_name for role, one in variables.items() if one.column}
    endpoint = reading.outcome.endpoint
    if endpoint and endpoint.start:
        names["time"] = f"days from {endpoint.start.own_name} to {names['time']}"
    elif endpoint and endpoint.time_if_dead:
        names["time"] = f"{endpoint.time_if_dead.own_name} or {names['time']}"
    return names


def _described(reading: Reading) -> dict[str, str]:
    """Say where the ids and each variable came from."""
    # In a table without a header line, the first patient's id is the column's name.
    known = frozenset(reading.joined.ids)

    def shown(name: str) -> str:
        return private(name, "a column") if is_id(name, known) else name or "row names"

    ids = "; ".join(
        f"{shown(match.column)} in {match.table.path.name}"
        for match in reading.joined.matches
        if match.count
    )
    described = {"id": ids, **reading.outcome.described}
    adjusted = ((covariate.name, covariate) for covariate in reading.covariates)
    for name, variable in (("exposure", reading.exposure.variable), *adjusted):
        column = variable.column
        source = column.description if column else "the matrix that each sample came from"
        described[f"covariate {name}" if name in described else name] = source
    return described
