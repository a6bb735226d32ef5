"""The Python functions that work on files."""

import os
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Unpack

from omicsmed._api.calling import warn_of, with_keywords
from omicsmed._api.keywords import ReadKeywords, RunKeywords
from omicsmed._progress import logged
from omicsmed.io.cache.files import cache_entry, cache_folder
from omicsmed.io.cache.sharing import make_shared_folder
from omicsmed.io.store.reader import Store
from omicsmed.pipeline.run import run_study
from omicsmed.pipeline.stores import write_store
from omicsmed.pipeline.study_file import load_study
from omicsmed.result.folder import load_result, result_folder
from omicsmed.result.mediation import MediationResult
from omicsmed.schemas.study import Sources

if TYPE_CHECKING:
    from anndata import AnnData

_File = str | os.PathLike[str]


@with_keywords()
def run(
    study: _File | None = None, *, force: bool = False, **settings: Unpack[RunKeywords]
) -> MediationResult:
    """Analyse a study from its files to a folder of results, as `omicsmed run` does.

    Parameters
    ----------
    study
        A study file, or the name of a built-in study. The keywords are laid over its settings.
        Without one they are all the settings, and without `out` no results are kept on disk.
    force
        Replace the results that `out` holds.

    Returns
    -------
    MediationResult
        What the folder holds. `load` opens it again.

    Raises
    ------
    InputError
        If a file or a setting cannot be used.

    References
    ----------
    Huang, Liu and McKeague (2024). Post-selection inference for high-dimensional mediation
    analysis with survival outcomes. arXiv:2408.06517.

    Examples
    --------
    >>> import omicsmed
    >>> result = omicsmed.run("study.toml", out="again", seed=1)
    >>> result.n_samples, result.n_cpgs
    (220, 150)
    """
    checked = load_study(None if study is None else os.fspath(study), settings)
    with TemporaryDirectory(prefix="omicsmed-") as scratch:
        placed = checked.model_copy(update={"out": checked.out or Path(scratch)})
        result = run_study(placed, force=force, progress=logged())
    warn_of(result._remarks.warnings)
    return result


def load(path: _File) -> MediationResult:
    """Open the results that any release of omicsmed wrote.

    Parameters
    ----------
    path
        The folder, or its result.json. For a scheduled study, its folder means the latest result.

    Returns
    -------
    MediationResult
        It draws its plots and writes its report without the data. One of format 1 has no
        survival curves or table of characteristics, as those were not kept.

    Raises
    ------
    InputError
        If the folder holds no whole result, or one of a newer format.

    References
    ----------
    The manual's page on outputs describes each file.

    Examples
    --------
    >>> import omicsmed
    >>> result = omicsmed.load("results")
    >>> result.report("report.html").name
    'report.html'
    >>> result.plot("manhattan").savefig("manhattan.svg")
    """
    return load_result(result_folder(Path(path)))


@with_keywords()
def read(methylation: _File | Sequence[_File] = (), **settings: Unpack[ReadKeywords]) -> "AnnData":
    """Read any input of `omicsmed ingest` into memory.

    For a matrix that is too large for that, run `omicsmed ingest` and open the store with
    `anndata.read_h5ad(path, backed="r")`.

    Parameters
    ----------
    methylation
        The matrix: a path, URL or Xena id. Several are joined on their common CpGs.

    Returns
    -------
    anndata.AnnData
        Samples x CpGs as float32, methylation as betas. `obs` has the clinical columns, and `var`
        the genes and positions.

    Raises
    ------
    InputError
        If a file cannot be read, or could be read in more than one way.

    References
    ----------
    Virshup and others (2024). anndata: Access and store annotated data matrices. Journal of Open
    Source Software 9, 4371.

    Examples
    --------
    >>> import omicsmed
    >>> adata = omicsmed.read("betas.tsv", clinical="clinical.tsv", annotation="probeMap")
    >>> adata.shape, list(adata.var)
    ((220, 150), ['gene', 'chrom', 'position', 'island'])
    """
    import anndata

    sources = Sources.checked({"methylation": methylation, **settings} if methylation else settings)
    # Beside the other stores, as the system's temporary folder is often too small for one.
    make_shared_folder(folder := cache_folder(sources.cache_dir) / "work")
    with TemporaryDirectory(prefix="read-", dir=folder) as scratch, cache_entry(Path(scratch)):
        path = Path(scratch, "read.h5ad")
        warnings = write_store(sources, path, progress=logged())
        with Store(path) as store:
            warn_of([*store.warnings, *warnings])
        return anndata.read_h5ad(path)
