"""From figures to inline SVG, and to files."""

from __future__ import annotations

import io
import logging
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any
from xml.etree import ElementTree

import matplotlib as mpl
from matplotlib import font_manager, style
from matplotlib.figure import Figure
from matplotlib.text import Text

from harmonix.formatting import printable
from harmonix.report.charts.canvas import STYLE
from harmonix.report.page import Chart

_PNG_DPI = 200
_CJK_FONTS = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "Source Han Sans SC",
    "PingFang SC",
    "Hiragino Sans GB",
    "Microsoft YaHei",
    "WenQuanYi Zen Hei",
    "WenQuanYi Micro Hei",
    "Droid Sans Fallback",
    "Arial Unicode MS",
)
_LONG_DECIMAL = re.compile(r"-?\d+\.\d{2,}")
_REFERENCE = re.compile(r"(?<=url\(#)[^)]+|(?<=^#)[\w-]+$")


class Gallery:
    """Gives each chart a name of its own, and with a `file_format` keeps it as a file's content too."""

    def __init__(self, file_format: str | None) -> None:
        self._file_format = file_format
        self._count = 0
        self.files: dict[str, bytes] = {}
        self.unprintable: set[str] = set()
        """Characters in PNG files that no installed font has."""
        if file_format == "png" and not _cjk_font():
            _add_new_fonts()
        self._fonts = ["DejaVu Sans", *_cjk_font()]

    def chart(self, name: str, caption: str, draw: Callable[[], Figure]) -> Chart:
        self._count += 1
        with self._styled():
            figure = draw()
            svg = _saved(figure, "svg")
            if self._file_format is not None:
                stem = re.sub(r"[\W_]+", "-", name).strip("-")[:60]
                content = svg if self._file_format == "svg" else self._png(figure)
                self.files[f"{self._count:02}-{stem}.{self._file_format}"] = content
        return Chart(name, _inline(svg, f"c{self._count}-", caption), caption)

    @contextmanager
    def _styled(self) -> Iterator[None]:
        """Whatever matplotlibrc says. The browser has fonts of its own for what is missing here."""
        logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)
        ours: Any = STYLE | {"font.family": [*self._fonts, "sans-serif"]}
        with style.context("default"), mpl.rc_context(ours), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            yield

    def _png(self, figure: Figure) -> bytes:
        fonts = [font_manager.get_font(font_manager.findfont(each)) for each in self._fonts]
        used = {letter for text in figure.findobj(Text) for letter in text.get_text()} - {"\n"}
        self.unprintable |= {each for each in used if not any(f.get_char_index(ord(each)) for f in fonts)}
        return _saved(figure, "png")


def _cjk_font() -> list[str]:
    known = {each.name for each in font_manager.fontManager.ttflist}
    return [each for each in _CJK_FONTS if each in known][:1]


def _add_new_fonts() -> None:
    """matplotlib lists the system's fonts once, and misses those that were installed since."""
    known = {each.fname for each in font_manager.fontManager.ttflist}
    for path in sorted(set(font_manager.findSystemFonts()) - known):
        with suppress(OSError, RuntimeError, ValueError):
            font_manager.fontManager.addfont(path)


def _saved(figure: Figure, file_format: str) -> bytes:
    content = io.BytesIO()
    metadata = dict.fromkeys(["Date", "Creator", "Format", "Type"] if file_format == "svg" else ["Software"])
    figure.savefig(content, format=file_format, dpi=_PNG_DPI, metadata=metadata)
    return content.getvalue()


def _inline(svg: bytes, prefix: str, description: str) -> str:
    """Smaller, scalable, in the page's font, and with ids that no other chart has."""
    root = ElementTree.fromstring(svg)
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        element.attrib = {name.rpartition("}")[2]: value for name, value in element.items()}
        element.tail = None
        if element.tag != "text":
            element.text = None
    used = {
        name
        for each in root.iter()
        for link in _links(each)
        for name in _REFERENCE.findall(each.get(link, ""))
    }
    for element in root.iter():
        _slim(element, prefix, used)
    for name in ("width", "height", "version"):
        root.attrib.pop(name, None)
    root.attrib |= {"role": "img", "aria-label": printable(description)}
    return ElementTree.tostring(root, "unicode", short_empty_elements=True)


def _links(element: ElementTree.Element) -> list[str]:
    return [name for name in ("href", "clip-path", "style") if name in element.attrib]


def _slim(element: ElementTree.Element, prefix: str, used: set[str]) -> None:
    element[:] = [each for each in element if each.tag not in ("metadata", "style")]
    if (name := element.attrib.pop("id", None)) in used:
        element.set("id", prefix + name)
    for link in _links(element):
        element.set(link, _REFERENCE.sub(lambda match: prefix + match[0], element.attrib[link]))
    # A marker's own outline is a few points across, and needs its digits.
    for attribute in ("x", "y") if name in used else ("x", "y", "d"):
        if attribute in element.attrib:
            rounded = _LONG_DECIMAL.sub(lambda match: f"{float(match[0]):.1f}", element.attrib[attribute])
            element.set(attribute, " ".join(rounded.split()))
    if element.tag == "text":
        element.set("style", re.sub(r"font-family: [^;]*;? ?", "", element.get("style", "")))
