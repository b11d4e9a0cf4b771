"""Reading a results folder back. It needs no lock: a file there is always whole."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from harmonix.arrays import Bools
from harmonix.errors import ResultsError
from harmonix.results import layout
from harmonix.results.manifest import Entry
from harmonix.tables import SCHEMAS, Rows

_ROWS_IN_BATCH = 32_768


class ResultsFolder:
    """A results folder, open for reading."""

    def __init__(self, path: Path) -> None:
        if not path.is_dir() or not layout.is_results_folder(path):
            raise ResultsError(f"{path} holds no harmonix results. Name a folder that --out has written.")
        self.path = path

    def tables(self) -> list[str]:
        return [table for table in SCHEMAS if (self.path / table).is_dir()]

    def entries(self, analysis: str = "*") -> Iterator[Entry]:
        """The manifest's entries, of one analysis or of all."""
        return filter(None, map(_load_entry, sorted((self.path / layout.ENTRIES).glob(f"*.{analysis}.json"))))

    def entry(self, source: str, analysis: str) -> Entry | None:
        """One input's entry, found without reading any other."""
        return _load_entry(self.path / layout.ENTRIES / layout.entry_name(source, analysis))

    def rows(
        self,
        table: str,
        *,
        columns: Sequence[str] | None = None,
        sources: Iterable[str] | None = None,
        where: Callable[[Rows], Bools] | None = None,
    ) -> Iterator[Rows]:
        """Yield a table in batches, each from one input, in the order that they were written.

        Only the files of `sources` are opened, in the order given. `where` picks rows of a batch; it sees
        only `columns`.
        """
        if table not in self.tables():
            held = ", ".join(self.tables()) or "none"
            raise ResultsError(f"{self.path} has no table {table!r}. Its tables: {held}.")
        if sources is None:
            parts = sorted((self.path / table).glob("[!._]*.parquet"))
        else:
            parts = [self.path / table / layout.part_name(source) for source in sources]
        for part in parts:
            for rows in _read_part(part, table, list(columns or SCHEMAS[table])):
                kept = rows if where is None else rows.take(where(rows))
                if len(kept):
                    yield kept


def _read_part(part: Path, table: str, columns: list[str]) -> Iterator[Rows]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with part.open("rb") as file:
            for batch in pq.ParquetFile(file).iter_batches(
                _ROWS_IN_BATCH, columns=columns, use_threads=False
            ):
                yield Rows.from_arrow(table, batch)
    except FileNotFoundError:
        return
    except (OSError, pa.ArrowException) as error:
        raise ResultsError(f"{part} cannot be read ({error}). Delete it, and run its input again.") from error


def _load_entry(path: Path) -> Entry | None:
    try:
        entry: Entry = json.loads(path.read_bytes())
    except FileNotFoundError:
        return None
    except (OSError, ValueError) as error:
        raise ResultsError(f"{path} cannot be read ({error}). Delete it, and run its input again.") from error
    return entry
