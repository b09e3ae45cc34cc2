"""Making and saving figures, without pyplot or its global state."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from matplotlib import font_manager, rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from cope_gym.checks.errors import CopeError, printable
from cope_gym.files.atomic import try_output, write_atomically

STILL_FORMATS = ("png", "svg", "pdf")
_FALLBACK_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Arial Unicode MS", "WenQuanYi Zen Hei")


def new_figure(width: float, height: float, fitted: bool = True) -> Figure:
    figure = Figure((width, height), dpi=100, layout="constrained" if fitted else None)
    FigureCanvasAgg(figure)
    return figure


def plain(text: str, limit: int = 28) -> str:
    """A user's text as a label: short, and never read as mathematics."""
    text = printable(text)
    if len(text) > limit:
        text = text[: limit // 2] + "…" + text[len(text) - (limit - 1) // 2 :]
    return text.replace("$", r"\$")


@cache
def _fonts() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed)]


@contextmanager
def rendering(figure: Figure) -> Iterator[None]:
    """Draw names in any installed font that has their letters, and keep SVG text as text."""
    for text in figure.findobj(lambda artist: hasattr(artist, "set_fontfamily")):
        text.set(fontfamily=_fonts(), usetex=False)
    with warnings.catch_warnings(), rc_context({"svg.fonttype": "none"}):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def picture_format(path: Path, formats: tuple[str, ...], overwrite: bool) -> str:
    """Check a picture's path before the work that it will show is done."""
    suffix = path.suffix.lower().lstrip(".")
    if suffix not in formats:
        raise CopeError(f"{path}: a picture's name must end in .{', .'.join(formats)}")
    try_output(path, overwrite=overwrite)
    return suffix


def save_figure(figure: Figure, path: Path, overwrite: bool = False) -> None:
    buffer, suffix = io.BytesIO(), picture_format(path, STILL_FORMATS, overwrite)
    with rendering(figure):
        figure.savefig(buffer, format=suffix, dpi=130)
    write_atomically(path, buffer.getvalue(), overwrite=overwrite)
