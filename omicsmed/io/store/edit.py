"""A store with more columns about its samples or CpGs."""

import shutil
from pathlib import Path
from typing import TYPE_CHECKING

from omicsmed.io.cache.files import atomic_write
from omicsmed.io.store.disk import writing
from omicsmed.io.store.reader import Store

if TYPE_CHECKING:
    import pandas as pd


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
    from omicsmed.io.store.columns import write_columns

    with Store(store) as opened:
        lengths = {"obs": len(opened.sample_ids), "var": opened.n_cpgs}
    frames = {side: frame for side, frame in (("obs", obs), ("var", var)) if frame is not None}
    for side, frame in frames.items():
        if len(frame) != lengths[side]:
            raise ValueError(f"{side} has {len(frame)} rows, and the store {lengths[side]}")
    with atomic_write(target) as partial:
        if move and not (target.exists() and target.samefile(store)):
            shutil.move(store, partial)
        else:
            shutil.copyfile(store, partial)
        with writing(partial, new=False) as (file, _):
            for side, frame in frames.items():
                write_columns(file[side], frame)
