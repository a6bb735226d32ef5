"""Which rows of a table belong to each sample of the matrix."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from omicsmed._errors import InputError, suggest
from omicsmed._messages import private, setting
from omicsmed.cohort.labels import label_key, listed, name_key, number_label, plural
from omicsmed.cohort.lookup import PARTS, Lookup, Rows, Texts, reduced, without_affixes
from omicsmed.cohort.names import is_id_name, is_patient_name, plain
from omicsmed.io.tables.clinical import ObsTable
from omicsmed.io.tables.workbook import Workbook
from omicsmed.io.text.cells import looks_numeric, parse_number
from omicsmed.io.text.table import Table

_ID_COLUMN = setting("id_column")
# So many rows, spread over a table, show what its columns hold.
_GLIMPSE = 20
_CHIP = re.compile(r"\d{9,12}(\.0)?|\d[.,]\d+e\+?(09|1[01])", re.I)
_POSITION = re.compile(r"R\d\dC\d\d", re.I)
_ROUNDED = re.compile(r"\d([.,]\d{1,7})?e\+?(09|1\d)", re.I)
# The GDC's columns that mark the row of the disease under study, and their marks.
_PRIMARY_ROW = {
    "diagnosis is primary disease": ("true", "yes", "1"),
    "classification of tumor": ("primary",),
}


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
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def count(self) -> int:
        """Samples with a row."""
        return sum(map(bool, self.rows))

    @cached_property
    def cells(self) -> NDArray[np.object_]:
        """The table's texts, rows x columns, with None where a value is missing."""
        return self.table.frame.to_numpy()

    @cached_property
    def only_rows(self) -> NDArray[np.intp] | None:
        """Each sample's row, or -1 if it has none. None if any sample has several."""
        if any(len(rows) > 1 for rows in self.rows):
            return None
        return np.array([rows[0] if rows else -1 for rows in self.rows], np.intp)


def match_tables(ids: Sequence[str], tables: Sequence[Table], id_column: str | None) -> list[Match]:
    """Match every table, and those sheets of a workbook that hold the samples."""
    groups = [table.sheets if isinstance(table, Workbook) else (table,) for table in tables]
    if id_column is not None:
        _require_column(id_column, [sheet for group in groups for sheet in group])
    samples = Lookup(ids)
    found = [[_match(samples, sheet, id_column) for sheet in group] for group in groups]
    if id_column is not None and not any(map(any, found)):
        found = [[_match_respelled(samples, one, id_column) for one in group] for group in groups]
    if id_column is not None and not any(map(any, found)):
        # The named column may instead link a sample sheet to a table with other ids.
        found = [[_match(samples, sheet, None) for sheet in group] for group in groups]
        if all(map(any, found)):
            raise _nothing_in_common(ids, tables[0], id_column)
    found = _linked(groups, found, id_column)
    for at, group in enumerate(groups):
        if not any(found[at]):
            named = id_column if len(groups) == 1 else None
            found[at] = [_match_respelled(samples, sheet, named) for sheet in group]
            found = _linked(groups, found, id_column)
    anchors = [match for own in found for match in own if match]
    for at, table in enumerate(tables):
        if not any(found[at]):
            found[at] = [_link_by_values(sheet, anchors) for sheet in groups[at]]
        if not any(found[at]):
            raise _nothing_in_common(ids, table, id_column)
    matches = [match for own in found for match in own if match]
    return sorted(matches, key=lambda match: (match.table.path.name, match.table.path))


def _cells(table: Table, at: int) -> list[str | None]:
    return list(table.frame.iloc[:, at].to_numpy())


def _glimpse(table: Table) -> list[list[str]]:
    """A few filled cells of each column."""
    rows = table.frame.iloc[:: max(1, len(table.frame) // _GLIMPSE)].to_numpy()
    return [[text for text in column if text] for column in rows.T.tolist()]


def _positions(table: Table, name: str) -> list[int]:
    return [at for at, own in enumerate(table.frame.columns) if name_key(own) == name_key(name)]


def _require_column(name: str, tables: Sequence[Table]) -> None:
    files = [table for table in tables if not isinstance(table, ObsTable)]
    if files and not any(_positions(table, name) for table in files):
        known = [own for table in files for own in table.frame.columns]
        raise InputError(
            f"There is no id column {name!r} in {' or '.join(str(one.path) for one in files)}."
            f"{suggest(name, known)} Correct {_ID_COLUMN}, or leave it out to have the ids found."
        )


def _candidates(samples: Lookup, table: Table, id_column: str | None) -> list[int]:
    """The positions of the columns that may hold the ids."""
    if id_column is not None and (positions := _positions(table, id_column)):
        return positions
    # Ages, row numbers and codes all overlap with ids such as 1, 2, 3.
    if samples.numbered:
        return _named_as_ids(table)
    return [
        at
        for at, (name, seen) in enumerate(zip(table.frame.columns, _glimpse(table), strict=True))
        if samples.has_numbers
        or not (at and seen and all(map(looks_numeric, seen)))
        or is_id_name(name)
    ]


def _match(samples: Lookup, table: Table, id_column: str | None) -> Match | None:
    if isinstance(table, ObsTable):
        return _match_obs(samples, table)
    return _best(
        [
            Match(table, table.frame.columns[at], *found)
            for at in _candidates(samples, table, id_column)
            if (found := samples.find(_cells(table, at)))
        ]
    )


def _best(found: list[Match]) -> Match | None:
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
        f"{best.table.path} has the matrix's ids in the columns "
        f"{listed(one.column for one in (best, *rivals))}, in different rows. "
        f"Say which identifies the row with {_ID_COLUMN}."
    )


def _merit(match: Match) -> tuple[int, bool, int, bool, int, str]:
    """Best first: the most patients, then sample barcodes, the most samples, the plainest name."""
    name = match.column
    return -match.patients, not match.by_sample, -match.count, not is_id_name(name), len(name), name


def _contradict(one: Match, other: Match) -> bool:
    """Tell whether two columns send the samples that they share to different rows."""
    apart = [set(a).isdisjoint(b) for a, b in zip(one.rows, other.rows, strict=True) if a and b]
    return any(apart) or not apart


def _match_obs(samples: Lookup, table: ObsTable) -> Match:
    """An obs describes its own matrix's samples, so ids are equal, and an empty row is no row."""
    own: dict[str | None, list[int]] = defaultdict(list)
    for row, (sample, cells) in enumerate(
        zip(table.frame.index, table.frame.to_numpy(), strict=True)
    ):
        if any(cells):
            own[sample.strip()].append(row)
    return Match(table, "obs_names", [own.get(sample, []) for sample in samples.ids])


def _match_respelled(samples: Lookup, table: Table, id_column: str | None) -> Match | None:
    """Match by a part of the ids. That takes most of the matrix's samples or the table's rows."""
    columns = {
        table.frame.columns[at]: _cells(table, at) for at in _candidates(samples, table, id_column)
    }
    enough = min(len(samples.ids), len(table.frame)) / 2
    own = [(f"by {how}", Lookup(reduced(samples.ids, part)), part) for how, part in PARTS.items()]
    cut = [(how, Lookup(texts)) for how, texts in without_affixes(samples.ids, "the matrix's")]
    matches = []
    for name, cells in (columns | dict(_chips_and_positions(table))).items():
        if len(set(cells)) < enough:
            continue
        tries = [(how, ids, reduced(cells, part)) for how, ids, part in own if any(ids.ids)]
        tries += [(how, ids, cells) for how, ids in cut]
        tries += [(how, samples, texts) for how, texts in without_affixes(cells, "the table's")]
        for how, ids, texts in tries:
            if ids.numbered and not is_id_name(name) and id_column is None:
                continue
            if (found := ids.find(texts)) and sum(map(bool, found.rows)) >= enough:
                said = f"The matrix's ids are matched to {name or 'the row names'} in "
                said += f"{table.path.name} {how}."
                # Any two lists that count from 1 would match so.
                doubt = f"{said} That leaves plain numbers: check that they are the same samples."
                remarks = ([], [doubt]) if ids.numbered else ([said], [])
                matches.append(Match(table, name, *found, *remarks))
                break
    return _best(matches)


def _chips_and_positions(table: Table) -> Iterator[tuple[str, Texts]]:
    """The ids that a sample sheet's columns of chips and of positions make together."""
    glimpse, names = _glimpse(table), table.frame.columns
    chips, positions = (
        [at for at, seen in enumerate(glimpse) if seen and all(map(pattern.fullmatch, seen))]
        for pattern in (_CHIP, _POSITION)
    )
    for chip in chips:
        numbers = [text and parse_number(text.replace(",", ".")) for text in _cells(table, chip)]
        for position in positions:
            pairs = zip(numbers, _cells(table, position), strict=True)
            texts = [f"{number_label(float(n))}_{at}" if n and at else None for n, at in pairs]
            yield f"{names[chip]} and {names[position]}", texts


def _linked(
    groups: Sequence[Sequence[Table]], found: list[list[Match | None]], id_column: str | None
) -> list[list[Match | None]]:
    anchors = [match for own in found for match in own if match]
    return [
        [match or _link(sheet, anchors, id_column) for sheet, match in zip(*pair, strict=True)]
        for pair in zip(groups, found, strict=True)
    ]


def _link(table: Table, anchors: Sequence[Match], id_column: str | None) -> Match | None:
    """Reach a table of patients through the patient column that it shares with one of samples."""
    links = []
    for at, name in enumerate(table.frame.columns):
        chosen = id_column is not None and name_key(name) == name_key(id_column)
        for anchor in anchors if chosen or is_patient_name(name) else ():
            theirs = _positions(anchor.table, name)
            if len(theirs) == 1 and (found := _through(anchor, theirs[0]).find(_cells(table, at))):
                links.append(Match(table, name, found.rows))
    if not links:
        return None
    best = min(links, key=lambda match: (-match.count, match.column)).column
    each = zip(*(match.rows for match in links if match.column == best), strict=True)
    return Match(table, best, [sorted({row for rows in one for row in rows}) for one in each])


def _link_by_values(table: Table, anchors: Sequence[Match]) -> Match | None:
    """Reach a table through any ids in a sample sheet that tell its samples or patients apart."""
    links = []
    for anchor in anchors:
        for theirs in _named_as_ids(anchor.table):
            ids = _through(anchor, theirs)
            # Plain numbers may be two numberings, and few ids are those of chips or projects.
            if ids.numbered or len(set(ids.ids) - {None}) < anchor.count / 3:
                continue
            through = f"{anchor.table.frame.columns[theirs]} in {anchor.table.path.name}"
            for at in _named_as_ids(table):
                if found := ids.find(_cells(table, at)):
                    name = table.frame.columns[at]
                    note = f"{name} in {table.path.name} is matched to {through}."
                    links.append(Match(table, name, *found, [note]))
    return _best(links)


def _named_as_ids(table: Table) -> list[int]:
    return [at for at, name in enumerate(table.frame.columns) if is_id_name(name)]


def _through(anchor: Match, at: int) -> Lookup:
    """Each sample's id in another column of a table that is matched."""
    column = _cells(anchor.table, at)
    named = [set(filter(None, (column[row] for row in rows))) for rows in anchor.rows]
    return Lookup([names.pop() if len(names) == 1 else None for names in named])


def primary_diagnoses(match: Match) -> Match:
    """Of a patient's several diagnoses, keep the rows of the disease under study."""
    names = {plain(name): at for at, name in enumerate(match.table.frame.columns)}
    rows = match.rows
    for name in (name for name in _PRIMARY_ROW if name in names):
        cells = _cells(match.table, names[name])
        primary = [label_key(text or "") in _PRIMARY_ROW[name] for text in cells]
        rows = [[row for row in own if primary[row]] or own for own in rows]
    if not (changed := sum(a != b for a, b in zip(rows, match.rows, strict=True))):
        return match
    note = (
        f"{match.table.path.name} has several diagnoses for {plural(changed, 'sample')}; the rows "
        "of the primary disease are used."
    )
    return replace(match, rows=rows, notes=[*match.notes, note])


def _nothing_in_common(ids: Sequence[str], table: Table, id_column: str | None) -> InputError:
    names = list(table.frame.columns)
    if any(re.search(r"\d{9}", sample) for sample in ids):
        for name, seen in zip(names, _glimpse(table), strict=True):
            if rounded := next(filter(_ROUNDED.match, seen), None):
                return InputError(
                    f"{table.path}: a spreadsheet has rounded the chip numbers or ids in {name!r}"
                    f"{private(f' to {rounded}')}, so they cannot be matched to the matrix's ids. "
                    "Take the column from the original file again, and keep it as text."
                )
    likely = _positions(table, id_column) if id_column is not None else []
    likely += _named_as_ids(table)
    if id_column is None and Lookup(ids).numbered and not likely:
        return InputError(
            f"{table.path} has no column that is named as ids are, and the matrix's ids are plain "
            f"numbers, which any column might hold. Name the column of ids with {_ID_COLUMN}."
        )
    at = likely[0] if likely else 0
    theirs = listed(sorted(filter(None, _cells(table, at)))[:3]) or "none"
    examples = (
        f" The matrix has ids such as {listed(sorted(ids)[:3])}; the table's column "
        f"{names[at]!r} has {theirs}."
    )
    return InputError(
        f"{table.path} has no samples in common with the matrix.{private(examples)} Check that "
        f"the files are of the same cohort, or name the column of ids with {_ID_COLUMN}."
    )
