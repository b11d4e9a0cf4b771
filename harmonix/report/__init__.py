"""A results folder as one page that works offline."""

from __future__ import annotations

import os
import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from harmonix.errors import ErrorCode, ResultsError
from harmonix.formatting import printable
from harmonix.report.store import ALWAYS, Range, Store
from harmonix.results import disk
from harmonix.results.reading import ResultsFolder
from harmonix.results.repair import folder_stamp
from harmonix.settings import NAME_OF, parse_period
from harmonix.version import VERSION

if TYPE_CHECKING:
    from harmonix.report.page import Page

PAGE_NAME = "report.html"

_HEAD_BYTES = 2048


@dataclass(frozen=True, kw_only=True)
class ReportSettings:
    """The fields are the command's options."""

    since: str | None = None
    until: str | None = None
    figures: Path | None = None
    figure_format: str = "svg"

    def period_s(self) -> Range:
        return parse_period(self.since, self.until)


def write_report(
    folder: Path,
    settings: ReportSettings,
    warn: Callable[[str], None],
    progress: Callable[[float], None] = lambda _: None,
) -> Path:
    """Draw the folder's results, and return the page's path."""
    period_s = settings.period_s()
    results = ResultsFolder(folder)
    # Taken first, so that a change while the page is drawn makes it stale.
    fingerprint = _fingerprint(results, period_s)
    store = Store(results, period_s)
    # Imported late, so that a wrong folder is refused at once.
    from harmonix.report.charts.gallery import Gallery
    from harmonix.report.compose import compose

    gallery = Gallery(settings.figure_format if settings.figures is not None else None)
    page = compose(store, gallery, progress)
    _write(folder / PAGE_NAME, _html(page, fingerprint).encode())
    if settings.figures is not None:
        for name, content in gallery.files.items():
            _write(settings.figures / name, content)
    if gallery.unprintable:
        letters = "".join(sorted(gallery.unprintable)[:6])
        warn(
            f"no installed font has the characters {letters}, so the PNG files show boxes for them. Install "
            f"one, such as Noto Sans CJK, or set {NAME_OF.figure_format} to svg"
        )
    if store.is_narrowed and not store.inputs:
        warn(f"no recording with a clock lies between {NAME_OF.since} and {NAME_OF.until}")
    return folder / PAGE_NAME


def is_current(folder: Path) -> bool:
    """Whether the folder's page is of all its results as they are now, and by this version."""
    try:
        with (folder / PAGE_NAME).open("rb") as page:
            return _fingerprint(ResultsFolder(folder), ALWAYS).encode() in page.read(_HEAD_BYTES)
    except (OSError, ResultsError):
        return False


def _fingerprint(results: ResultsFolder, period_s: Range) -> str:
    state = period_s, folder_stamp(results.path).checksum
    return f"harmonix {VERSION} ({zlib.crc32(repr(state).encode()):08x})"


def _html(page: Page, fingerprint: str) -> str:
    from jinja2 import Environment, PackageLoader, StrictUndefined
    from markupsafe import Markup, escape

    def plain(value: object) -> object:
        return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value

    def breakable(text: str) -> Markup:
        """A long name may wrap after an underscore or a slash, sooner than within a word."""
        return (
            Markup("<wbr>").join(re.split(r"(?<=[_/])", printable(text)))
            if len(text) > 16
            else escape(printable(text))
        )

    templates = Environment(
        loader=PackageLoader("harmonix.report"),
        autoescape=True,
        finalize=plain,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    templates.filters["breakable"] = breakable
    return templates.get_template("report.html").render(page=page, fingerprint=fingerprint)


def _write(path: Path, content: bytes) -> None:
    draft = path.with_name(f".{os.urandom(8).hex()}.draft")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        disk.replace(draft, path)
        disk.sync_folder(path.parent)
    except OSError as error:
        raise ResultsError(
            f"cannot write {path}: {error.strerror or error}. Check its folder's free space and permissions.",
            code=ErrorCode.CANNOT_WRITE,
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()
