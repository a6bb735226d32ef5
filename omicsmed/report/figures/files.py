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
from numpy.typing import NDArray

from omicsmed.report.figures.style import texts

Pixels = NDArray[np.uint8]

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


def pixels_of(figure: Figure) -> Pixels:
    """Draw a figure as rows x columns x RGBA."""
    figure.set_dpi(DPI)
    width, height = (round(side) for side in figure.bbox.size)
    renderer = RendererAgg(width, height, DPI)
    figure.draw(renderer)
    return np.asarray(renderer.buffer_rgba())


def exact_png(pixels: Pixels) -> bytes:
    """Every pixel as it was drawn."""
    return _png([pixels[:, :, channel] for channel in range(3)])


def small_png(pixels: Pixels) -> bytes:
    """In 256 colours, at under half the size: a colour gives way to a commoner one close to it."""
    flat = pixels.view(np.uint32).ravel()
    starts = np.flatnonzero(np.append(True, flat[1:] != flat[:-1]))
    lengths = np.diff(starts, append=len(flat))
    colours, of_run = np.unique(flat[starts], return_inverse=True)
    by_area = np.argsort(-np.bincount(of_run, lengths), kind="stable")
    channels = colours[by_area].view(np.uint8).reshape(-1, 4)
    for step in (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 43):  # the last leaves at most 6³ colours
        cells = (channels // step).view(np.uint32).ravel()
        _, commonest, group = np.unique(cells, return_index=True, return_inverse=True)
        if len(commonest) <= 256:
            break
    index = group[np.argsort(by_area)].astype(np.uint8)
    plane = np.repeat(index[of_run], lengths).reshape(pixels.shape[:2])
    return _png([plane], palette=channels[commonest, :3].tobytes())


def save_pdf(figure: Figure, path: Path) -> None:
    """Without a date, so that the same figure is the same file."""
    figure.savefig(path, dpi=DPI, metadata={"CreationDate": None})


def _png(planes: list[Pixels], palette: bytes = b"") -> bytes:
    """Unfiltered: a plot is mostly white, so the format's filters would save nothing."""
    height, width = planes[0].shape
    rows = np.zeros((height, 1 + len(planes) * width), np.uint8)  # each starts with its filter, 0
    for k, plane in enumerate(planes):
        rows[:, 1 + k :: len(planes)] = plane
    per_metre = round(DPI / 0.0254)
    chunks = [
        b"IHDR" + struct.pack(">2I5B", width, height, 8, 3 if palette else 2, 0, 0, 0),
        *[b"PLTE" + palette] * bool(palette),
        b"pHYs" + struct.pack(">2IB", per_metre, per_metre, 1),
        b"IDAT" + isal_zlib.compress(rows.data, 2),
        b"IEND",
    ]
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", isal_zlib.crc32(chunk))
        for chunk in chunks
    )
