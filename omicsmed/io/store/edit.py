"""New stores from existing ones: several joined, or one with more columns."""

import shutil
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from omicsmed._errors import InputError
from omicsmed.io.files import written_aside
from omicsmed.io.matrix.ids import check_count, pack
from omicsmed.io.store.disk import writing
from omicsmed.io.store.reader import Store
from omicsmed.io.store.writer import PANEL_CELLS, new_store

if TYPE_CHECKING:
    import pandas as pd


def join(stores: Sequence[Path], names: Sequence[str], target: Path) -> None:
    """Write one store with the samples of all, and their common CpGs in the order of the first.

    The column `source` of obs gives each sample its store's entry in `names`.
    """
    from omicsmed.io.store.frames import write_columns

    with ExitStack() as stack:
        parts = [stack.enter_context(Store(path)) for path in stores]
        samples = _distinct_samples(parts, names)
        check_count(target, len(samples), "sample")
        columns = _common_cpgs(parts, names)
        count = len(columns[0])
        writer = stack.enter_context(new_store(target))
        step = max(1, PANEL_CELLS // len(samples))
        for start in range(0, count, step):
            panels = [
                part.read_columns(indices[start : start + step])
                for part, indices in zip(parts, columns, strict=True)
            ]
            writer.add_cpgs(np.concatenate(panels))
        writer.end_values()

        lost = _count_all(parts) - count
        notes = [note for part in parts for note in part.notes]
        if lost:
            sizes = "; ".join(f"{n} has {p.n_cpgs:,}" for n, p in zip(names, parts, strict=True))
            notes.append(
                f"CpGs left out because they are not in every matrix: {lost:,} "
                f"({sizes}; {count:,} in common)."
            )
        sources = [
            {**part.provenance, "name": name, "scale": part.scale, "n_cpgs": part.n_cpgs}
            for name, part in zip(names, parts, strict=True)
        ]
        scales = dict.fromkeys(scale for part in parts for scale in part.scale.split(", "))
        writer.finish(
            pack(target, samples),
            pack(target, parts[0].cpg_ids.take(columns[0]).to_pylist()),
            ", ".join(scales),
            notes,
            {"sources": sources, "cpgs_lost": lost},
        )
        write_columns(writer.file["obs"], _joined_obs(parts, names))
        for part, indices in reversed(list(zip(parts, columns, strict=True))):
            write_columns(writer.file["var"], part.var().iloc[indices])


def add_tables(
    store: Path,
    target: Path,
    *,
    obs: "pd.DataFrame | None" = None,
    var: "pd.DataFrame | None" = None,
    move: bool = False,
) -> None:
    """Write `store` as `target` with more columns, which replace any of the same name.

    The frames' rows must be in the store's order. With `move`, `store` is used up, which saves
    copying it.
    """
    from omicsmed.io.store.frames import write_columns

    with Store(store) as opened:
        lengths = {"obs": len(opened.sample_ids), "var": opened.n_cpgs}
    frames = {side: frame for side, frame in (("obs", obs), ("var", var)) if frame is not None}
    for side, frame in frames.items():
        if len(frame) != lengths[side]:
            raise ValueError(f"{side} has {len(frame)} rows, and the store {lengths[side]}")
    with written_aside(target) as partial:
        if move and not (target.exists() and target.samefile(store)):
            shutil.move(store, partial)
        else:
            shutil.copyfile(store, partial)
        with writing(partial, new=False) as (file, _):
            for side, frame in frames.items():
                write_columns(file[side], frame)


def _distinct_samples(parts: Sequence[Store], names: Sequence[str]) -> list[str]:
    seen: dict[str, str] = {}
    for part, name in zip(parts, names, strict=True):
        if both := [sample for sample in part.sample_ids if sample in seen]:
            raise InputError(
                f"The sample {both[0]!r} is in both {seen[both[0]]} and {name} ({len(both):,} such "
                "in all). Give matrices of different samples."
            )
        if name in seen.values():
            raise InputError(f"Two matrices are called {name}. Rename one of them.")
        seen.update(dict.fromkeys(part.sample_ids, name))
    return list(seen)


def _common_cpgs(parts: Sequence[Store], names: Sequence[str]) -> list[NDArray[np.int64]]:
    """Return, for each store, where the common CpGs stand in it."""
    import pyarrow.compute as pc

    first = parts[0].cpg_ids
    places = np.array([pc.index_in(first, part.cpg_ids).fill_null(-1) for part in parts], np.int64)
    common = (places >= 0).all(axis=0)
    if not common.any():
        starts = "; ".join(f"{n}: {p.cpg_ids[0]}" for n, p in zip(names, parts, strict=True))
        raise InputError(
            f"The matrices have no CpG in common (first ids: {starts}). Give matrices whose CpG "
            "ids are written alike."
        )
    return list(places[:, common])


def _count_all(parts: Sequence[Store]) -> int:
    import pyarrow as pa

    return len(pa.chunked_array([part.cpg_ids for part in parts]).unique())


def _joined_obs(parts: Sequence[Store], names: Sequence[str]) -> "pd.DataFrame":
    import pandas as pd

    obs = pd.concat([part.obs().astype(object) for part in parts])
    obs = obs.rename(columns={"source": "source_in_file"})
    sizes = [len(part.sample_ids) for part in parts]
    obs["source"] = pd.Categorical.from_codes(np.repeat(np.arange(len(parts)), sizes), list(names))
    return obs
