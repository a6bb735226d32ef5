"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

Methylation = Annotated[
    list[str] | None,
    Option(metavar="FILE", help="Matrix or .h5ad: a path, URL or Xena id. Repeat to join several."),
]
Clinical = Annotated[list[str] | None, Option(metavar="FILE", help="Clinical table. Repeatable.")]
Annotation = Annotated[
    str | None, Option(metavar="FILE", help="probeMap, Illumina manifest or minfi table.")
]
IdColumn = Annotated[str | None, Option(metavar="COLUMN", help="Ids, if they are not found.")]
CacheDir = Annotated[
    Path | None,
    Option(
        metavar="FOLDER", help="For downloads and stores. Default: OMICSMED_CACHE or the user's."
    ),
]
Offline = Annotated[bool, Option("--offline", help="Use cached downloads only.")]
Threads = Annotated[int | None, Option(min=1, metavar="N", help="Default: every usable CPU.")]
Force = Annotated[bool, Option("--force", help="Replace existing output.")]
NoProgress = Annotated[bool, Option("--no-progress", help="Show no progress.")]
Verbose = Annotated[bool, Option("--verbose", "-v", help="Log each step with its time.")]
