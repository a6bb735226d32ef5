"""Which rows of a table belong to each sample of the matrix."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from omicsmed._errors import InputError, suggest
from omicsmed.cohort.barcodes import Barcode, parse_barcode
from omicsmed.cohort.labels import listed, name_key, words
from omicsmed.io.tables.clinical import ObsTable
from omicsmed.io.tables.workbook import Workbook
from omicsmed.io.text.table import Table

Rows = list[list[int]]

_ID_NAME = re.compile(
    r"(.* )?(id|barcode|identifier)( .*)?"
    r"|(.* )?(sample|patient|case|subject|participant|donor|pat|pt) ?(s|id|name|no|nr|number|code)?"
)
_PLAIN_NUMBER = re.compile(r"x?0*(\d+)(\.0)?")


@dataclass(frozen=True)
class Match:
    """A table's rows for each sample, and the column that led to them."""

    table: Table
    column: str
    rows: Rows
    patients: int = 0
    """Samples whose patient's barcode is in the column."""
    by_sample: bool = False
    """Whether the column's barcodes name sample types."""

    @property
    def count(self) -> int:
        """Samples with a row."""
        return sum(map(bool, self.rows))


def match_tables(ids: Sequence[str], tables: Sequence[Table], id_column: str | None) -> list[Match]:
    """Match every table, and those sheets of a workbook that hold the samples."""
    groups = [table.sheets if isinstance(table, Workbook) else (table,) for table in tables]
    if id_column is not None:
        _require_column(id_column, [sheet for group in groups for sheet in group])
    samples = _Samples(ids)
    direct = [[_match(samples, sheet, id_column) for sheet in group] for group in groups]
    if id_column is not None and not any(map(any, direct)):
        # The named column may instead link a sample sheet to a table with other ids.
        direct = [[_match(samples, sheet, None) for sheet in group] for group in groups]
        if all(map(any, direct)):
            raise _nothing_in_common(ids, tables[0], id_column)
    anchors = [match for group in direct for match in group if match]
    matches = []
    for table, group, found in zip(tables, groups, direct, strict=True):
        linked = [
            match or _link(sheet, anchors, id_column)
            for sheet, match in zip(group, found, strict=True)
        ]
        if not any(linked):
            raise _nothing_in_common(ids, table, id_column)
        matches += [match for match in linked if match]
    return sorted(matches, key=lambda match: (match.table.path.name, match.table.path))


def is_id_name(name: str) -> bool:
    """Tell whether a column is named as ids are."""
    return bool(_ID_NAME.fullmatch(" ".join(words(name))))


class _Samples:
    """Ids to be looked up in one column after another."""

    def __init__(self, ids: Sequence[str | None]) -> None:
        self.ids = [sample.strip() if sample else None for sample in ids]
        self.barcodes = [parse_barcode(sample) if sample else None for sample in self.ids]
        self.loose = [_loose(sample) if sample else None for sample in self.ids]
        self.spellings = Counter(_loose(sample) for sample in set(self.ids) if sample)
        self.numbered = all(key.isdigit() for key in self.spellings)

    def find(self, table: Table, at: int) -> Match:
        """Look the ids up in the table's column at this position."""
        exact: dict[str, list[int]] = defaultdict(list)
        for row, text in enumerate(table.frame.iloc[:, at].to_numpy()):
            if text is not None:
                exact[text].append(row)
        patients: dict[str, list[tuple[Barcode, int]]] = defaultdict(list)
        loose: dict[str | None, list[str]] = defaultdict(list)
        for text, held in exact.items():
            if barcode := parse_barcode(text):
                patients[barcode.patient] += [(barcode, row) for row in held]
            elif not all(self.barcodes):
                loose[_loose(text)].append(text)
        rows, known = [], 0
        for sample, barcode, key in zip(self.ids, self.barcodes, self.loose, strict=True):
            if barcode:
                known += barcode.patient in patients
                rows.append(_rows_of(barcode, patients.get(barcode.patient, [])))
            elif sample in exact:
                rows.append(exact[sample])
            elif key and self.spellings[key] == 1 and len(loose.get(key, ())) == 1:
                rows.append(exact[loose[key][0]])
            else:
                rows.append([])
        by_sample = any(code.sample_type for held in patients.values() for code, _ in held)
        return Match(table, table.frame.columns[at], rows, known, by_sample)


def _rows_of(barcode: Barcode, patient: list[tuple[Barcode, int]]) -> list[int]:
    """Rows that may be this very sample; failing that, other vials or aliquots of the sample."""
    for wanted in (barcode, barcode._replace(aliquot=""), barcode._replace(vial="", aliquot="")):
        rows = [row for code, row in patient if code.may_be(wanted)]
        if any(code.sample_type and code.may_be(wanted) for code, _ in patient):
            break
    return sorted(rows)


def _loose(sample: str) -> str:
    """Undo what R and spreadsheets do to ids: dots for dashes, a leading X, lost zeros."""
    key = re.sub(r"[\s._-]", ".", sample.casefold())
    if number := _PLAIN_NUMBER.fullmatch(sample.casefold()):
        return number[1]
    return re.sub(r"^x(?=\d)", "", key)


def _positions(table: Table, name: str) -> list[int]:
    return [at for at, own in enumerate(table.frame.columns) if name_key(own) == name_key(name)]


def _require_column(name: str, tables: Sequence[Table]) -> None:
    files = [table for table in tables if not isinstance(table, ObsTable)]
    if files and not any(_positions(table, name) for table in files):
        known = [own for table in files for own in table.frame.columns]
        raise InputError(
            f"There is no id column {name!r} in {' or '.join(str(one.path) for one in files)}."
            f"{suggest(name, known)} Correct --id-column, or leave it out to have the ids found."
        )


def _match(samples: _Samples, table: Table, id_column: str | None) -> Match | None:
    if isinstance(table, ObsTable):
        return _match_obs(samples, table)
    names = list(table.frame.columns)
    positions = _positions(table, id_column) if id_column is not None else []
    if not positions:
        # Ages, row numbers and codes all overlap with ids such as 1, 2, 3.
        positions = [
            at for at, name in enumerate(names) if not samples.numbered or is_id_name(name)
        ]
    found = [match for at in positions if (match := samples.find(table, at)).count]
    if not found:
        return None
    found.sort(key=_merit)
    best = found[0]
    rivals = [one for one in found if one.count >= best.count / 2 and _contradict(one, best)]
    if not rivals:
        return best
    named = [one for one in (best, *rivals) if is_id_name(one.column) or not one.column]
    if len(named) == 1 and named[0].count >= best.count and named[0].column:
        return named[0]
    raise InputError(
        f"{table.path} has the matrix's ids in the columns "
        f"{listed(one.column for one in (best, *rivals))}, in different rows. "
        "Say which identifies the row with --id-column."
    )


def _merit(match: Match) -> tuple[int, bool, int, bool, int, str]:
    """Best first: the most patients, then sample barcodes, the most samples, the plainest name."""
    name = match.column
    return -match.patients, not match.by_sample, -match.count, not is_id_name(name), len(name), name


def _contradict(one: Match, other: Match) -> bool:
    """Tell whether two columns send the samples that they share to different rows."""
    apart = [set(a).isdisjoint(b) for a, b in zip(one.rows, other.rows, strict=True) if a and b]
    return any(apart) or not apart


def _match_obs(samples: _Samples, table: ObsTable) -> Match:
    """An obs describes its own matrix's samples, so ids are equal, and an empty row is no row."""
    filled = table.frame.notna().any(axis=1)
    own: dict[str | None, list[int]] = defaultdict(list)
    for row, (sample, has_values) in enumerate(filled.items()):
        if has_values:
            own[sample.strip()].append(row)
    return Match(table, "obs_names", [own.get(sample, []) for sample in samples.ids])


def _link(table: Table, anchors: Sequence[Match], id_column: str | None) -> Match | None:
    """Reach a table of patients through the patient column of a table of samples."""
    links = []
    for anchor in anchors:
        for at, name in enumerate(table.frame.columns):
            theirs = _positions(anchor.table, name)
            chosen = id_column is not None and name_key(name) == name_key(id_column)
            if len(theirs) != 1 or not (chosen or is_patient_name(name)):
                continue
            column = anchor.table.frame.iloc[:, theirs[0]].to_numpy()
            named = [{column[row] for row in rows} - {None} for rows in anchor.rows]
            keys = [min(names) if len(names) == 1 else None for names in named]
            if (match := _Samples(keys).find(table, at)).count:
                links.append(match)
    if not links:
        return None
    column = min(links, key=lambda match: (-match.count, match.column)).column
    each = zip(*(match.rows for match in links if match.column == column), strict=True)
    return Match(table, column, [sorted({row for rows in one for row in rows}) for one in each])


def is_patient_name(name: str) -> bool:
    """Tell whether a column is named as patients' ids are."""
    pattern = r"(patient|subject|participant|donor|individual)(id|identifier|no|number)?|caseid"
    return bool(re.fullmatch(pattern, "".join(words(name))))


def _nothing_in_common(ids: Sequence[str], table: Table, id_column: str | None) -> InputError:
    names = list(table.frame.columns)
    likely = _positions(table, id_column) if id_column is not None else []
    likely += [at for at, name in enumerate(names) if is_id_name(name)]
    at = likely[0] if likely else 0
    examples = sorted(table.frame.iloc[:, at].dropna())[:3]
    if id_column is None and _Samples(ids).numbered and not likely:
        return InputError(
            f"{table.path} has no column that is named as ids are, and the matrix's ids are plain "
            "numbers, which any column might hold. Name the column of ids with --id-column."
        )
    return InputError(
        f"{table.path} has no samples in common with the matrix. The matrix has ids such as "
        f"{listed(sorted(ids)[:3])}; the table's column {names[at]!r} has "
        f"{listed(examples) or 'none'}. Check that the files are of the same cohort, or name the "
        "column of ids with --id-column."
    )
