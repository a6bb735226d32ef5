"""The folder in which a run's outputs are gathered, and from which a rerun resumes."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from omicsmed._errors import InputError
from omicsmed.io.cache.files import cache_entry, cache_folder
from omicsmed.io.cache.locks import user_name
from omicsmed.pipeline.inputs import Inputs, digest
from omicsmed.result.outputs import RESULT


@dataclass(frozen=True)
class Work:
    """One analysis in progress."""

    folder: Path

    @property
    def outputs(self) -> Path:
        """The files to publish."""
        return self.folder / "outputs"

    @property
    def finished(self) -> Path:
        """result.json, which is written after all other outputs."""
        return self.outputs / RESULT

    @property
    def region_means(self) -> Path:
        """The store of the regions' means. It is in the cache, where Dask's workers can read it."""
        return self.folder / "regions.h5ad"

    @property
    def remarks(self) -> Path:
        """The notes and warnings with their private parts, which the outputs lack."""
        return self.folder / "remarks.json"


@contextmanager
def workspace(cache_dir: Path | None, inputs: Inputs, out: Path) -> Iterator[Work]:
    """Hold the work folder of these inputs and this destination.

    It outlasts a crash, for the rerun. After success or bad input it is removed.
    """
    # Each user has their own, as one cannot write in what another's crash has left.
    key = digest([inputs.fingerprint, str(out.resolve()), user_name()])[:32]
    work = Work(cache_folder(cache_dir).absolute() / "work" / key)
    with cache_entry(work.folder, f"the same analysis into {out}"):
        try:
            yield work
        except InputError:
            _discard(work)
            raise
        _discard(work)


def _discard(work: Work) -> None:
    work.finished.unlink(missing_ok=True)  # first, so that a kill never leaves it without its files
    shutil.rmtree(work.folder, ignore_errors=True)
