"""A figure as a PNG and as a PDF. Done matplotlib's own way, these take longer than drawing."""

import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib as mpl
import numpy as np
from fontTools import subset
from isal import isal_zlib
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure

from omicsmed.report.figures.style import texts

DPI = 300
_COMMON = frozenset(map(chr, range(32, 127))) | set("−±≤…βζλ")


@contextmanager
def small_font() -> Iterator[Callable[[Figure], None]]:
    """Yield a function that sets a figure's labels in a copy of the font with few characters.

    Each PDF embeds a subset of its font. To take one from the whole font, with its tables for the
    shaping of other scripts, costs ten times as much. A label with another character keeps it.
    """
    options = subset.Options(hinting=False, legacy_kern=True, notdef_outline=True)
    options.drop_tables += ["GSUB", "GPOS", "GDEF", "MATH", "FFTM"]
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder, "DejaVuSans.ttf")
        with subset.load_font(Path(mpl.get_data_path(), "fonts/ttf", path.name), options) as font:
            subsetter = subset.Subsetter(options)
            subsetter.populate(unicodes=map(ord, _COMMON))
            subsetter.subset(font)
            subset.save_font(font, path, options)

        def use(figure: Figure) -> None:
            for text in texts(figure):
                if _COMMON.issuperset(text.get_text().replace("\n", "")):
                    text.get_fontproperties().set_file(path)

        yield use


def as_png(figure: Figure) -> bytes:
    """Lossless, and unfiltered: a plot is mostly white, so the filters would save little."""
    figure.set_dpi(DPI)
    width, height = (round(side) for side in figure.bbox.size)
    renderer = RendererAgg(width, height, DPI)
    figure.draw(renderer)
    rows = np.zeros((height, 1 + 3 * width), np.uint8)  # each starts with its filter, 0
    pixels = np.asarray(renderer.buffer_rgba())
    for channel in range(3):
        rows[:, 1 + channel :: 3] = pixels[:, :, channel]
    per_metre = round(DPI / 0.0254)
    chunks = [
        b"IHDR" + struct.pack(">2I5B", width, height, 8, 2, 0, 0, 0),  # 8-bit RGB
        b"pHYs" + struct.pack(">2IB", per_metre, per_metre, 1),
        b"IDAT" + isal_zlib.compress(rows.data, 2),
        b"IEND",
    ]
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", isal_zlib.crc32(chunk))
        for chunk in chunks
    )


def save_pdf(figure: Figure, path: Path) -> None:
    """Without a date, so that the same figure is the same file."""
    figure.savefig(path, dpi=DPI, metadata={"CreationDate": None})
