"""The analysis of an AnnData."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from omicsmed._api.calling import split_orderings, warn_of, with_keywords
from omicsmed._api.keywords import MediateKeywords
from omicsmed._compiled import Ints
from omicsmed._errors import InputError, suggest
from omicsmed._messages import setting
from omicsmed._progress import logged
from omicsmed.analysis.core import analyse
from omicsmed.analysis.dataset import Provenance
from omicsmed.io.matrix.memory import MemoryMatrix
from omicsmed.pipeline.load import Clinical, load, read_metadata
from omicsmed.pipeline.locate import locate_files
from omicsmed.result.mediation import MediationResult
from omicsmed.schemas.study import Study
from omicsmed.stats.arrays import ArrayMediators


@with_keywords(samples="all")
def mediate(
    adata: Any, *, exposure: str, layer: str | None = None, **settings: Unpack[MediateKeywords]
) -> MediationResult:
    """Analyse an AnnData, in memory or backed, as `omicsmed run` analyses files.

    Samples are put in id order, which is the order that `orderings` refers to if it is an array
    of permutations. Those that lack a value in use are left out: the result's `attrition` lists
    them and its `warnings` count them. Unless `samples` is given, none is left out for its type.

    Parameters
    ----------
    adata
        Samples x CpGs, with dense values. `time`, `event`, `exposure` and the other variables are
        columns of `obs`. Genes and positions are taken from `var`, unless `annotation` is given.
    exposure
        Column of the exposure.
    layer
        The layer that holds the values, in place of `X`.

    Returns
    -------
    MediationResult
        The estimate, the test of every CpG, and the checks of what was found.

    Raises
    ------
    InputError
        If the data or a setting cannot be used.

    References
    ----------
    Huang, Liu and McKeague (2024). Post-selection inference for high-dimensional mediation
    analysis with survival outcomes. arXiv:2408.06517.

    Examples
    --------
    >>> import omicsmed
    >>> adata = omicsmed.read("betas.tsv", clinical="clinical.tsv", annotation="probeMap")
    >>> result = omicsmed.mediate(
    ...     adata, time="OS.time", event="OS", exposure="smoking", exposed="current",
    ...     covariates=["age", "gender"], orderings=20,
    ... )
    >>> result.cpgs.loc[0, ["cpg", "gene"]].tolist()
    ['cg00000000', 'GENE0']
    """
    if not all(hasattr(adata, part) for part in ("obs", "var", "layers")):
        raise InputError(
            f"mediate takes an AnnData, and was given a {type(adata).__name__}. Make one with "
            "anndata.AnnData(values, obs=clinical), from two DataFrames with the same samples as "
            "rows, or from files with omicsmed.read."
        )
    named, orderings = split_orderings(settings)
    study = Study.checked({**named, "exposure": exposure, "methylation": "adata"})
    progress = logged()
    files = locate_files(study, progress, matrices=False)
    metadata = read_metadata(study, Clinical.of_obs(adata.obs), files, progress)
    values = _matrix(adata, layer, study)
    var = adata.var.iloc[values.columns]
    dataset = load(metadata, values, Provenance(study.name), var, progress=progress)
    result = analyse(dataset, study, orderings=orderings, threads=study.threads, progress=progress)
    warn_of(result._remarks.warnings)
    left_out = result.record.cohort.left_out.items()
    counted = [f"Samples left out ({reason}): {count}." for reason, count in left_out]
    return replace(result, warnings=[*result.warnings, *counted])


def _matrix(adata: Any, layer: str | None, study: Study) -> MemoryMatrix:
    holder, rows = _holder(adata)
    if layer is not None and layer not in holder.layers:
        layers = [name for name in holder.layers if name]
        raise InputError(
            f"adata has no layer {layer!r}; its layers are {', '.join(layers) or 'none'}."
            f"{suggest(layer, layers)}"
        )
    values = holder.X if layer is None else holder.layers[layer]
    if values is None:
        raise InputError(f"adata.X is empty. Put the values there, or name a {setting('layer')}.")
    return MemoryMatrix(
        ArrayMediators.of_array(values, holder.n_obs).values,
        [str(name) for name in adata.obs_names],
        [str(name) for name in adata.var_names],
        study.assay,
        "adata.X" if layer is None else f"layer {layer}",
        rows=rows,
    )


def _holder(adata: Any) -> tuple[Any, Ints | None]:
    """Asking a view for its values would load them whole, so a view of samples reads its parent."""
    parent = getattr(adata, "_adata_ref", None) if adata.is_view else None
    if parent is None or not (
        parent.obs_names.is_unique and parent.var_names.equals(adata.var_names)
    ):
        return adata, None
    return parent, np.asarray(parent.obs_names.get_indexer(adata.obs_names), np.int64)
