"""The folder in which steps hand files to each other, and from which a rerun resumes."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow.parquet import ParquetWriter, read_table
from pydantic import BaseModel

from omicsmed._errors import InputError
from omicsmed.io.files import cache_folder, locked, written_aside
from omicsmed.pipeline.inputs import Inputs, digest
from omicsmed.schemas.study import Study


@dataclass(frozen=True)
class Work:
    """One analysis in progress. Each step writes its JSON file last, to mark itself as done."""

    folder: Path

    @property
    def validated(self) -> Path:
        """The `CohortSummary`."""
        return self.folder / "cohort.json"

    @property
    def analysed(self) -> Path:
        """The `Result` without genes."""
        return self.folder / "analysis.json"

    @property
    def annotated(self) -> Path:
        """The whole `Result`."""
        return self.outputs / "result.json"

    @property
    def outputs(self) -> Path:
        """The files to publish."""
        return self.folder / "outputs"

    def table(self, name: str) -> Path:
        """Where a table is kept."""
        return self.folder / f"{name}.parquet"

    def save(self, name: str, parts: pd.DataFrame | Iterable[pd.DataFrame]) -> None:
        """Keep a table, or its consecutive parts."""
        frames = [parts] if isinstance(parts, pd.DataFrame) else parts
        tables = (pa.Table.from_pandas(frame, nthreads=1) for frame in frames)
        first = next(tables)
        with (
            written_aside(self.table(name)) as partial,
            ParquetWriter(partial, first.schema, compression=None, use_dictionary=False) as file,
        ):
            for table in chain([first], tables):
                file.write_table(table)

    def load(self, name: str, columns: list[str] | None = None) -> pd.DataFrame:
        """Read a kept table."""
        return pd.read_parquet(self.table(name), columns=columns, use_threads=False)

    def column(self, name: str, column: str) -> pa.ChunkedArray:
        """Read one column of a kept table."""
        return read_table(self.table(name), columns=[column], use_threads=False)[column]


def save_model(path: Path, model: BaseModel) -> None:
    """Write a model as JSON."""
    with written_aside(path) as partial:
        partial.write_text(model.model_dump_json(indent=2) + "\n", "utf-8")


@contextmanager
def workspace(study: Study, inputs: Inputs, out: Path) -> Iterator[Work]:
    """Hold the work folder of these inputs and this destination.

    It outlasts a crash, for the rerun. After success or bad input it is removed.
    """
    key = digest([inputs.fingerprint, str(out.resolve())])[:32]
    work = Work(cache_folder(study.cache_dir).absolute() / "work" / key)
    with locked(work.folder):
        try:
            yield work
        except InputError:
            _discard(work)
            raise
        _discard(work)


def _discard(work: Work) -> None:
    # The marks go first, latest first, so that a kill never leaves one without its tables.
    for mark in (work.annotated, work.analysed, work.validated):
        mark.unlink(missing_ok=True)
    shutil.rmtree(work.folder, ignore_errors=True)
