"""Stored rows in memory. Text stays coded, since tens of millions of strings would take minutes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from harmonix.arrays import Array, Bools, Ints
from harmonix.results.columns import kind_of
from harmonix.tables import Rows

Codes = dict[str, dict[str | None, int]]
"""For each text column, the code of each text. Batches that share it can be compared and joined."""


@dataclass(frozen=True)
class RowBatch:
    """Some rows of one table."""

    table: str
    stored: Mapping[str, Array]
    """Each column as it is held: text as its codes."""
    codes: Codes

    def __len__(self) -> int:
        return len(next(iter(self.stored.values())))

    def __getitem__(self, column: str) -> Array:
        values = self.stored[column]
        if kind_of(self.table, column) == "text":
            return np.array(list(self.codes[column]), object).take(values)
        if column == "flagged":
            # It is null where a meter's log has no flags, and nothing is then left out.
            return values.astype(np.bool_, copy=False)
        return values.astype(np.float64, copy=False) if kind_of(self.table, column) == "int" else values

    def mapped(self, column: str, function: Callable[[str], Any]) -> Array:
        """`function` of each row's text, called once for each distinct one."""
        return np.array([function(each or "") for each in self.codes[column]]).take(self.stored[column])

    def says(self, *flags: str) -> Bools:
        """Which rows have any of these words in their `quality`."""
        return self.mapped("quality", lambda quality: not set(flags).isdisjoint(quality.split(";")))

    def take(self, which: Array | slice) -> RowBatch:
        return RowBatch(self.table, {name: each[which] for name, each in self.stored.items()}, self.codes)

    def only(self, mask: Bools) -> RowBatch:
        return self if mask.all() else self.take(np.flatnonzero(mask))

    def sorted_by(self, *columns: str) -> RowBatch:
        """Text sorts by its code, and ties keep their order."""
        return self.take(np.lexsort([self.stored[name] for name in reversed(columns)]))

    def groups(self, *columns: str) -> Iterator[tuple[Ints, list[Any]]]:
        """The rows of each pair of texts in the first two columns, and the texts that all have there."""
        one, other = columns[:2]
        keys = self.stored[one].astype(np.int64) * len(self.codes[other]) + self.stored[other]
        order = np.argsort(keys, kind="stable")
        texts = [(list(self.codes[name]), self.stored[name]) for name in columns]
        counts = np.bincount(keys)
        for first, stop in pairwise([0, *counts[counts > 0].cumsum().tolist()]):
            yield order[first:stop], [known[codes[order[first]]] for known, codes in texts]

    def rows(self) -> Rows:
        return Rows(
            self.table,
            {name: each if name == "flagged" else self[name] for name, each in self.stored.items()},
        )

    @staticmethod
    def join(parts: Sequence[RowBatch]) -> RowBatch:
        if len(parts) == 1:
            return parts[0]
        stored = {name: np.concatenate([each.stored[name] for each in parts]) for name in parts[0].stored}
        return RowBatch(parts[0].table, stored, parts[0].codes)
