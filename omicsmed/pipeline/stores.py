"""The ingest step: from matrices to one store, kept in the cache under its content's checksum."""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from omicsmed._errors import InputError
from omicsmed._progress import Progress, silent
from omicsmed.io import ingest as matrices
from omicsmed.io.files import cache_folder, locked
from omicsmed.io.store.reader import Store
from omicsmed.pipeline.locate import locate

if TYPE_CHECKING:
    from omicsmed.pipeline.inputs import Input, Inputs
    from omicsmed.schemas.study import Sources, Study


def source_names(paths: Sequence[Path]) -> list[str]:
    """Name each matrix by its file, and by its place in the list too where file names repeat."""
    names = [path.name for path in paths]
    if len(set(names)) == len(names):
        return names
    return [f"{name} ({number})" for number, name in enumerate(names, 1)]


def ingest(study: "Study", inputs: "Inputs", progress: Progress = silent) -> Path:
    """Return the store of a study's matrices, making it unless the cache has it."""
    from omicsmed.pipeline.inputs import digest

    folder = cache_folder(study.cache_dir).absolute() / "stores" / f"v{matrices.FORMAT_VERSION}"
    files = [file for file in inputs.files if file.role == "methylation"]
    stores = [_store_of(file, folder, study.threads, progress) for file in files]
    if len(stores) == 1:
        return stores[0]
    names = source_names([file.path for file in files])
    joined = folder / f"{digest([names, [file.sha256 for file in files]])}.h5ad"
    with locked(joined):
        if not _is_usable(joined):
            progress("Joining the matrices", None)
            matrices.join(stores, names, joined)
    return joined


def _store_of(file: "Input", folder: Path, threads: int | None, progress: Progress) -> Path:
    if matrices.is_store(file.path):
        return file.path.absolute()
    store = folder / f"{file.sha256}.h5ad"
    with locked(store):
        if _is_usable(store):
            progress(f"Reusing the store of {file.path.name}", 1.0)
            return store
        _ingest_one(file.path, store, threads, progress, file.sha256)
        try:
            file.require_unchanged()
        except InputError:
            store.unlink()
            raise
    return store


def _is_usable(store: Path) -> bool:
    """A cached store that is absent or damaged is simply made again."""
    try:
        return store.exists() and matrices.is_store(store)
    except InputError:
        return False


def _ingest_one(
    matrix: Path, store: Path, threads: int | None, progress: Progress, sha256: str | None = None
) -> None:
    stage = f"Reading {matrix.name}"
    matrices.ingest(
        matrix, store, sha256=sha256, threads=threads, progress=lambda done: progress(stage, done)
    )


def write_store(
    sources: "Sources", target: Path, *, force: bool = False, progress: Progress = silent
) -> list[str]:
    """Write a self-contained store for the user to keep, and return its warnings."""

    def local(name: str) -> Path:
        return locate(name, sources.cache_dir, offline=sources.offline, progress=progress)

    methylation, clinical = (
        list(map(local, sources.methylation)),
        list(map(local, sources.clinical)),
    )
    annotation = local(sources.annotation) if sources.annotation else None
    threads, id_column = sources.threads, sources.id_column
    if target.suffix != ".h5ad" or target.is_dir():
        raise InputError(f"--out must name a file that ends in .h5ad, not {target}.")
    with locked(target):
        if target.exists() and not force:
            raise InputError(f"{target} exists. Give another name, or --force to replace it.")
        if len(methylation) == 1 and not clinical and not annotation:
            _ingest_one(methylation[0], target, threads, progress)
            return []
        prefix = f".{target.name}."
        with TemporaryDirectory(".partial", prefix, target.parent) as scratch:
            parts = [Path(scratch, f"part{number}") for number in range(len(methylation))]
            for matrix, part in zip(methylation, parts, strict=True):
                _ingest_one(matrix, part, threads, progress)
            whole = parts[0] if len(parts) == 1 else Path(scratch, "joined")
            if len(parts) > 1:
                matrices.join(parts, source_names(methylation), whole)
            progress("Adding the tables", None)
            return _add_tables(whole, clinical, annotation, target, id_column)


def _add_tables(
    bare: Path,
    clinical: Sequence[Path],
    annotation: Path | None,
    target: Path,
    id_column: str | None,
) -> list[str]:
    from omicsmed.cohort import align_clinical
    from omicsmed.io.tables.annotation import annotate, match_warning, read_annotation
    from omicsmed.io.tables.clinical import read_clinical

    tables = [read_clinical(path) for path in clinical]
    with Store(bare) as store:
        obs = align_clinical(store.sample_ids, tables, id_column=id_column) if tables else None
        probes = read_annotation(annotation) if annotation else None
        var = None if probes is None else annotate(store.cpg_ids, probes)
    matrices.add_tables(bare, target, obs=obs, var=var, move=True)
    notes = [note for table in tables for note in table.notes]
    if probes is not None:
        notes += filter(None, [*probes.attrs["notes"], match_warning(var)])
    return notes
