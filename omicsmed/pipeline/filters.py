"""Which CpGs a study leaves out by name or place, and what is known of each CpG."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from omicsmed._compiled import Flags
from omicsmed._errors import InputError
from omicsmed.io.store.reader import Store
from omicsmed.io.tables.annotation import ANNOTATION_COLUMNS, annotate, chromosome_name, id_index
from omicsmed.io.text.table import read_lines
from omicsmed.pipeline.work import Work
from omicsmed.schemas.study import Study

_LISTED = "in the list to exclude"
_EPIC_V2_SUFFIX = r"_[tb][co][12]\d+$"


def load_annotation(work: Work, store: Store) -> pd.DataFrame | None:
    """The study's annotation, else the one in the store, indexed by CpG id."""
    if work.table("annotation").exists():
        ids = id_index(work.column("annotation", "cpg").combine_chunks())
        return work.load("annotation", ANNOTATION_COLUMNS).set_axis(ids)
    var = store.var().filter(ANNOTATION_COLUMNS)
    if not {"gene", "chrom"} & set(var.columns):
        return None
    var = var.reindex(columns=ANNOTATION_COLUMNS)
    text = {name: var[name].astype("string").fillna("") for name in ("gene", "chrom", "island")}
    text["chrom"] = text["chrom"].map({c: chromosome_name(c) for c in text["chrom"].unique()})
    position = pd.to_numeric(var["position"], errors="coerce").round().astype("Int64")
    return var.assign(**text, position=position).set_axis(id_index(store.cpg_ids))


def excluded_cpgs(
    study: Study, store: Store, work: Work, lists: list[Path]
) -> tuple[Flags, dict[str, int], list[str]]:
    """Return which CpGs to leave out, how many for each reason, and warnings."""
    reasons: dict[str, Flags] = {}
    warnings = []
    if study.drop_non_cpg:
        other = pc.match_substring_regex(store.cpg_ids, r"^(rs\d|ch\.)", ignore_case=True)
        reasons["rs or ch probe"] = np.asarray(other)
    if study.drop_sex_chromosomes:
        chrom = annotate(store.cpg_ids, load_annotation(work, store))["chrom"]
        if (unplaced := int((chrom == "").sum())) == len(chrom):
            raise InputError(
                "--drop-sex-chromosomes needs the CpGs' chromosomes. Give an --annotation that "
                "lists them."
            )
        if unplaced:
            warnings.append(
                f"{unplaced:,} CpGs of unknown chromosome were kept; some may be on X or Y."
            )
        reasons["on a sex chromosome"] = chrom.isin(["chrX", "chrY"]).to_numpy()
        if not reasons["on a sex chromosome"].any():
            warnings.append("The annotation puts no CpG on X or Y, so none was left out for that.")
    for path in lists:
        listed = _listed(store.cpg_ids, path)
        reasons[_LISTED] = listed | reasons.get(_LISTED, False)
        if not listed.any():
            warnings.append(f"No id in {path.name} is a CpG of the matrix, so it excluded nothing.")
    excluded, counts = np.zeros(store.n_cpgs, bool), {}
    for reason, flags in reasons.items():
        counts[reason] = int(np.sum(flags & ~excluded))
        excluded |= flags
    return excluded, counts, warnings


def _listed(cpg_ids: pa.Array, path: Path) -> Flags:
    """Any cell of the file may be an id, so a bare list and a table both work."""
    text = " ".join(line.partition("#")[0] for line in read_lines(path))
    wanted = pa.array(re.findall(r"[^\s,;\"']+", text.lower()), pa.string())
    ids = pc.utf8_lower(cpg_ids)
    bare = pc.replace_substring_regex(ids, _EPIC_V2_SUFFIX, "")
    return np.asarray(pc.or_(pc.is_in(ids, wanted), pc.is_in(bare, wanted)))
