"""A merged part: one table's rows of many recordings, in one Parquet file that says where each lies.

Recordings lie in blocks of whole row groups. In a table with the column `order`, a block is sorted by it, so
that pandas and DuckDB can skip the row groups of the orders that a query does not ask for.
"""

from __future__ import annotations

import json
import os
from collections import OrderedDict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from harmonix.results import disk
from harmonix.results.batches import Codes, RowBatch
from harmonix.results.columns import RECORDING, repeating, stored_columns, texts_among
from harmonix.results.damage import DamagedError, naming_damage
from harmonix.results.parts import decoded, open_parquet

# A block is in memory whole, at about 100 bytes a row. One that is sorted must give each of 50 orders a row
# group that is worth its overhead; benchmarks/batch_years.py holds these three.
MAX_BLOCK_ROWS = 1 << 20
_UNSORTED_BLOCK_ROWS = 1 << 16
_MIN_GROUP_ROWS = 1 << 13
# Every query parses every row group's statistics, so only the columns that can rule one out have them.
_SOUGHT_BY = ("station", "interval", "order", "time")
_CONTENTS_KEY = b"harmonix.blocks"
# A report reads a recording's tables by about ten sets of columns before it goes on to the next.
_CACHED_BLOCKS = 16

Piece = tuple[str, Any]
"""A recording's id, and its rows as an Arrow table whose texts are dictionaries."""


class MergedPart:
    def __init__(self, path: Path, parquet: Any) -> None:
        self._path, self._parquet = path, parquet
        try:
            self._blocks = json.loads(parquet.metadata.metadata[_CONTENTS_KEY])
            self.rows: list[dict[str, int]] = [block["rows"] for block in self._blocks]
            """For each block, how many rows each of its recordings has."""
        except (TypeError, KeyError, ValueError) as error:
            raise DamagedError(path, "it does not list its recordings") from error

    def block(self, number: int, columns: Sequence[str] | None = None) -> Any:
        """Its rows, one recording after the other."""
        block = self._blocks[number]
        if columns is not None:
            columns = list(dict.fromkeys([*columns, RECORDING]))
        with naming_damage(self._path):
            rows = self._parquet.read_row_groups(range(*block["groups"]), columns, use_threads=False)
            rows = rows.unify_dictionaries().combine_chunks()
        if len(rows) != sum(block["rows"].values()):
            raise DamagedError(self._path, "rows are missing")
        if not block["sorted"]:
            return rows
        ids, ranks = rows[RECORDING].chunk(0), {name: rank for rank, name in enumerate(block["rows"])}
        keys = np.array([ranks[name] for name in ids.dictionary.to_pylist()], np.min_scalar_type(len(ranks)))
        return rows.take(np.argsort(keys[ids.indices.to_numpy()], kind="stable"))

    def pieces(self, blocks: Iterable[int] | None = None) -> Iterator[Piece]:
        for number in range(len(self.rows)) if blocks is None else blocks:
            rows, first = self.block(number), 0
            for recording, count in self.rows[number].items():
                yield recording, rows.slice(first, count)
                first += count


@contextmanager
def open_merged(path: Path, table: str) -> Iterator[MergedPart]:
    """Raises `FileNotFoundError` if it is absent."""
    with open_parquet(path, texts_among(table, stored_columns(table))) as parquet:
        yield MergedPart(path, parquet)


def write_merged(path: Path, table: str, pieces: Iterable[Piece], schema: Any) -> int:
    """Write a merged part with the columns of `schema`, and return its rows. With none, no file is left."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    coded, texts = pa.dictionary(pa.int32(), pa.string()), texts_among(table, stored_columns(table))
    schema = pa.schema([each.with_type(coded) if each.name in texts else each for each in schema])
    is_sorted = "order" in schema.names
    blocks: list[dict[str, Any]] = []
    groups = 0
    # Without Arrow's own schema in the file, other programs read the texts as plain ones.
    options = {"use_dictionary": repeating(table), "write_page_checksum": True, "store_schema": False}
    options["write_statistics"] = [name for name in schema.names if name in _SOUGHT_BY]
    with path.open("wb") as file:
        with pq.ParquetWriter(file, schema, compression="zstd", **options) as writer:
            for own in _gathered(pieces, MAX_BLOCK_ROWS if is_sorted else _UNSORTED_BLOCK_ROWS):
                rows = _joined(own, schema)
                cuts = list(_by_order(rows)) if is_sorted else [rows]
                for cut in cuts:
                    writer.write_table(cut, len(cut))
                counts = {recording: len(each) for recording, each in own}
                blocks.append({"groups": [groups, groups + len(cuts)], "sorted": is_sorted, "rows": counts})
                groups += len(cuts)
            writer.add_key_value_metadata({_CONTENTS_KEY: json.dumps(blocks, separators=(",", ":"))})
        file.flush()
        os.fsync(file.fileno())
    if not blocks:
        path.unlink()
    return sum(sum(block["rows"].values()) for block in blocks)


def _gathered(pieces: Iterable[Piece], max_rows: int) -> Iterator[list[Piece]]:
    waiting: list[Piece] = []
    count = 0
    for piece in pieces:
        if waiting and count + len(piece[1]) > max_rows:
            yield waiting
            waiting, count = [], 0
        if len(piece[1]):
            waiting.append(piece)
            count += len(piece[1])
    if waiting:
        yield waiting


def _joined(pieces: Sequence[Piece], schema: Any) -> Any:
    import pyarrow as pa

    rows = pa.concat_tables([each for _, each in pieces], promote_options="default")
    codes = np.repeat(np.arange(len(pieces), dtype=np.int32), [len(each) for _, each in pieces])
    found = dict(zip(rows.schema.names, rows.columns, strict=True))
    found[RECORDING] = pa.DictionaryArray.from_arrays(codes, [recording for recording, _ in pieces])
    columns = [found[x.name] if x.name in found else pa.nulls(len(rows), x.type) for x in schema]
    return pa.Table.from_arrays(columns, schema=schema).unify_dictionaries().combine_chunks()


def _by_order(rows: Any) -> Iterator[Any]:
    """Row groups of one length of interval each, which part no order."""
    keys = rows["order"].fill_null(0).to_numpy().clip(0, 255).astype(np.uint16)
    if "interval" in rows.schema.names:
        keys |= rows["interval"].chunk(0).indices.fill_null(255).to_numpy().astype(np.uint16) << 8
    ranked, edges, counts = np.argsort(keys, kind="stable"), [0], np.bincount(keys)
    held = np.flatnonzero(counts)
    ends_interval = np.diff(held >> 8, append=-1) != 0
    for stop, is_last in zip(counts[held].cumsum().tolist(), ends_interval, strict=True):
        if is_last or stop - edges[-1] >= _MIN_GROUP_ROWS:
            edges.append(stop)
    return (rows.take(ranked[first:stop]) for first, stop in pairwise(edges))


class BlockCache:
    """Reads single recordings from merged parts, decoding a block once for all that follow each other in it.

    It keeps no file open, which on Windows would stop a writer.
    """

    def __init__(self) -> None:
        self._places: OrderedDict[object, dict[str, tuple[int, slice]]] = OrderedDict()
        self._blocks: OrderedDict[object, tuple[RowBatch, dict[str, list[str | None]]]] = OrderedDict()

    def read(
        self, path: Path, table: str, recording: str, columns: Sequence[str], codes: Codes
    ) -> RowBatch | None:
        """None if the part is absent, or does not hold the recording."""
        while (stamp := disk.stamp(path)) is not None:
            places = self._places.get((path, stamp))
            if places is not None:
                if recording not in places:
                    return None
                number, rows = places[recording]
                if (key := (path, stamp, number, *columns)) in self._blocks:
                    self._blocks.move_to_end(key)
                    return _recoded(*self._blocks[key], rows, codes)
            try:
                with open_merged(path, table) as part:
                    # Unless it was replaced since it was looked at.
                    if disk.stamp(path) == stamp:
                        self._load(part, (path, stamp), table, recording, columns)
            except FileNotFoundError:
                break
        return None

    def _load(
        self, part: MergedPart, file: tuple[object, ...], table: str, recording: str, columns: Sequence[str]
    ) -> None:
        if file not in self._places:
            places: dict[str, tuple[int, slice]] = {}
            for number, counts in enumerate(part.rows):
                edges = pairwise([0, *np.cumsum(list(counts.values())).tolist()])
                places |= {name: (number, slice(*edge)) for name, edge in zip(counts, edges, strict=True)}
            _remember(self._places, file, places)
        if recording in self._places[file]:
            number = self._places[file][recording][0]
            batch = decoded(part.block(number, columns), table, columns, {})
            texts = {name: list(known) for name, known in batch.codes.items()}
            _remember(self._blocks, (*file, number, *columns), (batch, texts))
            while sum(len(each) for each, _ in list(self._blocks.values())[:-1]) > 3 * MAX_BLOCK_ROWS:
                self._blocks.popitem(last=False)


def _remember(cache: OrderedDict[object, Any], key: object, value: object) -> None:
    cache[key] = value
    if len(cache) > _CACHED_BLOCKS:
        cache.popitem(last=False)


def _recoded(block: RowBatch, texts: dict[str, list[str | None]], rows: slice, codes: Codes) -> RowBatch:
    """A copy of one recording's rows, whose codes know none of its neighbours' texts."""
    stored = {}
    for name, column in block.stored.items():
        if name in texts:
            known, used = codes.setdefault(name, {}), np.bincount(column[rows])
            for code in np.flatnonzero(used).tolist():
                used[code] = known.setdefault(texts[name][code], len(known))
            stored[name] = used.astype(np.int32).take(column[rows])
        else:
            stored[name] = column[rows].copy()
    return RowBatch(block.table, stored, codes)
