"""`init`, `ingest` and `fetch`: commands that prepare files."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from omicsmed._errors import InputError
from omicsmed.cli import options


def init(
    path: Annotated[Path, Argument(help="The file to write.")] = Path("study.toml"),
    built_in: Annotated[
        str | None, Option("--from", metavar="STUDY", help="Start from a built-in study.")
    ] = None,
    force: options.Force = False,
) -> None:
    """Write a commented study file."""
    from omicsmed.cli.terminal import say
    from omicsmed.io.cache.files import atomic_write
    from omicsmed.pipeline.study_file import BUILT_IN, packaged
    from omicsmed.schemas.template import template

    if built_in not in (None, *BUILT_IN):
        raise InputError(
            f"There is no built-in study {built_in!r}. Choose {' or '.join(BUILT_IN)}."
        )
    path = path / "study.toml" if path.is_dir() else path
    if path.exists() and not force:
        raise InputError(f"{path} exists. Give another name, or --force to replace it.")
    with atomic_write(path) as partial:
        partial.write_text(packaged(built_in) if built_in else template(), "utf-8")
    say(f"Wrote {path}. Edit it, then try: omicsmed check {path}")


@options.with_settings(
    [
        "methylation",
        "clinical",
        "annotation",
        "id_column",
        "assay",
        "cache_dir",
        "offline",
        "threads",
    ]
)
def ingest(
    settings: dict[str, Any],
    out: Annotated[Path, Option(metavar="FILE.h5ad", help="The store to write.")],
    force: options.Force = False,
    no_progress: options.NoProgress = False,
    verbose: options.Verbose = False,
) -> None:
    """Convert a matrix, with its tables, to an .h5ad store."""
    from omicsmed.cli.terminal import progress_display, say, warn
    from omicsmed.io.store.reader import Store
    from omicsmed.pipeline.stores import write_store
    from omicsmed.schemas.study import Sources

    sources = Sources.checked(settings)
    with progress_display(no_progress, verbose) as progress:
        warnings = write_store(sources, out, force=force, progress=progress)
    with Store(out) as store:
        size = f"{len(store.sample_ids):,} samples x {store.n_cpgs:,} CpGs"
        say(f"Wrote {out}: {size}. Scale found: {store.scale}.")
        for note in store.notes:
            say(f"Note: {note}")
    for warning in [*store.warnings, *warnings]:
        warn(warning)


@options.with_settings(["cache_dir", "offline"])
def fetch(
    names: Annotated[
        list[str], Argument(help="Xena dataset ids, URLs, study files or built-in studies.")
    ],
    settings: dict[str, Any],
    refresh: Annotated[
        bool, Option("--refresh", help="Download again what has changed on the server.")
    ] = False,
    no_progress: options.NoProgress = False,
    verbose: options.Verbose = False,
) -> None:
    """Download data into the cache, and print where it is."""
    from omicsmed.cli.terminal import progress_display, say
    from omicsmed.pipeline.locate import NamedFile, is_remote, named_files
    from omicsmed.pipeline.study_file import BUILT_IN, load_study

    cache_dir, offline = settings.get("cache_dir"), settings.get("offline", False)
    wanted: list[tuple[NamedFile, Path | None]] = []
    for name in names:
        if is_remote(name):
            wanted.append((NamedFile("download", name), cache_dir))
        elif name in BUILT_IN or name.endswith(".toml"):
            study = load_study(name)
            wanted += [(file, cache_dir or study.cache_dir) for file in named_files(study)]
        else:
            raise InputError(
                f"{name} is not a URL, a known Xena dataset id, a .toml study file or a built-in "
                f"study ({', '.join(BUILT_IN)}). Name any other dataset as xena:HUB/ID."
            )
    with progress_display(no_progress, verbose) as progress:
        paths = [
            file.locate(cache, offline=offline, refresh=refresh, progress=progress)
            for file, cache in wanted
        ]
    for path in paths:
        say(str(path), wrap=False)
