"""What a page is made of. Every string here is plain text, which the template escapes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal

Tone = Literal["fail", "pass", "warn", "plain"]


@dataclass(frozen=True)
class Marked:
    """A cell or a label whose colour backs up its word."""

    text: str
    tone: Tone


@dataclass(frozen=True)
class Link:
    text: str
    anchor: str


Cell = str | Marked | Link


@dataclass(frozen=True)
class Heading:
    kind: ClassVar[str] = "heading"
    text: str


@dataclass(frozen=True)
class Paragraph:
    kind: ClassVar[str] = "paragraph"
    text: str
    lead: str = ""
    """Set in bold before the text."""
    is_small: bool = False


@dataclass(frozen=True)
class Table:
    kind: ClassVar[str] = "table"
    name: str
    headings: Sequence[str]
    """One that starts with `>` heads a column of numbers, and one with `=` a column that never wraps."""
    rows: Sequence[Sequence[Cell]]
    note: str = ""

    def without_empty_columns(self, empty: str) -> Table:
        kept = [
            place
            for place in range(len(self.headings))
            if any(row[place] not in ("", empty) for row in self.rows)
        ]
        rows = [[row[place] for place in kept] for row in self.rows]
        return Table(self.name, [self.headings[place] for place in kept], rows, self.note)


@dataclass(frozen=True)
class Chart:
    kind: ClassVar[str] = "chart"
    name: str
    svg: str
    """Markup, in which names are already escaped."""
    caption: str


Block = Heading | Paragraph | Table | Chart


@dataclass(frozen=True)
class Section:
    anchor: str
    title: str
    blocks: Sequence[Block]
    subtitle: str = ""


@dataclass(frozen=True)
class Statement:
    """One finding on the first screen: a sentence with its numbers, and then its scope."""

    topic: Marked
    sentence: str
    detail: str = ""


@dataclass(frozen=True)
class Ruling:
    """The verdict, and what it does and does not cover."""

    headline: Marked
    basis: str
    clauses: Sequence[tuple[Marked, str, str]] = ()
    """Each clause's verdict, name and caveats."""
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Page:
    title: str
    facts: Sequence[str]
    ruling: Ruling
    statements: Sequence[Statement]
    sections: Sequence[Section] = field(default_factory=list)
    colophon: str = ""
