"""Writing a scene as CSV, Parquet or COMTRADE, block by block, with its true values beside it."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from harmonix.arrays import Array, Floats, Ints
from harmonix.errors import ErrorCode, HarmonixError, SettingsError
from harmonix.settings import NAME_OF
from harmonix.synth.scene import Scene

Blocks = Iterator[tuple[Ints, Floats]]

# COMTRADE cannot say that a record has no clock.
_COMTRADE_DEFAULT_START = datetime(2000, 1, 1, tzinfo=UTC)
_FULL_SCALE = 32_767


def write_scene(
    scene: Scene, path: Path, *, as_ascii: bool = False, progress: Callable[[float], None] | None = None
) -> list[Path]:
    """Write `scene` in the format that the suffix of `path` names, and return the files made."""
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".parquet", ".cfg"):
        raise SettingsError(f"{path}: end the name in .csv, .parquet or, for COMTRADE, .cfg")
    if as_ascii and suffix != ".cfg":
        raise SettingsError(f"{NAME_OF.ascii} is a kind of COMTRADE: end {path} in .cfg")
    data_path = path.with_suffix(".DAT" if path.suffix.isupper() else ".dat") if suffix == ".cfg" else path
    truth_path = path.with_name(f"{path.name}.truth.json")
    paths = list(dict.fromkeys([path, data_path, truth_path]))
    for each in paths:
        if each.exists() and each.stat().st_size and not truth_path.exists():
            raise HarmonixError(
                f"{each} exists and synth did not make it. Delete it, or give another name.",
                code=ErrorCode.CANNOT_WRITE,
            )
    path.parent.mkdir(parents=True, exist_ok=True)
    blocks = _numbered_blocks(scene, progress)
    with ExitStack() as stack:
        # They appear in reverse, so the file that a reader looks for comes last.
        files = {each: stack.enter_context(_atomic(each)) for each in paths}
        files[truth_path].write(json.dumps(scene.truth(), indent=1).encode() + b"\n")
        if suffix == ".cfg":
            _write_comtrade(scene, blocks, files[path], files[data_path], as_ascii)
        else:
            (_write_csv if suffix == ".csv" else _write_parquet)(scene, blocks, files[path])
        for each in paths:
            _check_not_held(each)
    return paths


def _check_not_held(path: Path) -> None:
    """Windows renames no open file. To learn that midway would leave new true values beside old samples."""
    try:
        with suppress(FileNotFoundError):
            path.replace(path)
    except PermissionError as error:
        raise HarmonixError(
            f"cannot replace {path}: {error.strerror}. Close it in other programs, or give another name.",
            code=ErrorCode.CANNOT_WRITE,
        ) from error


@contextmanager
def _atomic(path: Path) -> Iterator[BinaryIO]:
    draft = path.with_name(f".harmonix-{os.urandom(8).hex()}.tmp")
    try:
        with draft.open("xb") as file:
            yield file
        draft.replace(path)
    except OSError as error:
        raise HarmonixError(
            f"cannot write {path}: {error.strerror or error}", code=ErrorCode.CANNOT_WRITE
        ) from error
    finally:
        draft.unlink(missing_ok=True)


def _numbered_blocks(scene: Scene, progress: Callable[[float], None] | None) -> Blocks:
    done = 0
    for block in scene.blocks():
        yield np.arange(done, done + block.shape[1]), block
        done += block.shape[1]
        if progress is not None:
            progress(done / scene.samples)


def _headings(scene: Scene) -> list[str]:
    time = "time" if scene.start_time else "time (s)"
    return [time, *(f"{wave.channel.name} ({wave.channel.unit})" for wave in scene.waves)]


def _times(scene: Scene, index: Ints) -> Array:
    if scene.start_time is None:
        return index / scene.rate
    origin = np.datetime64(scene.start_time.replace(tzinfo=None), "ns")
    return np.asarray(origin + np.rint(index * (1e9 / scene.rate)).astype("m8[ns]"))


def _write_rows(columns: list[Any], file: BinaryIO, line_end: bytes = b"\n") -> None:
    import pyarrow as pa
    from pyarrow import csv

    text = pa.BufferOutputStream()
    table = pa.table(columns, names=[str(number) for number in range(len(columns))])
    csv.write_csv(table, text, csv.WriteOptions(include_header=False, quoting_style="none"))
    file.write(text.getvalue().to_pybytes().replace(b"\n", line_end))


def _write_csv(scene: Scene, blocks: Blocks, file: BinaryIO) -> None:
    file.write(",".join(_headings(scene)).encode() + b"\n")
    # Digits below a thousandth of the noise say nothing; without noise, every digit is kept.
    decimals = [
        3 - math.floor(math.log10(wave.noise_sd)) if scene.noise > 1e-9 else None for wave in scene.waves
    ]
    for index, block in blocks:
        times = _times(scene, index)
        if scene.start_time is not None:
            times = np.datetime_as_string(times, timezone="UTC").astype(object)
        rows = [
            row if places is None else row.round(places) for row, places in zip(block, decimals, strict=True)
        ]
        _write_rows([times, *rows], file)


def _write_parquet(scene: Scene, blocks: Blocks, file: BinaryIO) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    time, *names = _headings(scene)
    time_type = pa.timestamp("ns", tz="UTC") if scene.start_time else pa.float64()
    schema = pa.schema([(time, time_type), *((name, pa.float64()) for name in names)])
    with pq.ParquetWriter(file, schema, use_dictionary=False) as writer:
        for index, block in blocks:
            writer.write_table(pa.table([_times(scene, index), *block], schema=schema))


def _write_comtrade(scene: Scene, blocks: Blocks, header: BinaryIO, data: BinaryIO, as_ascii: bool) -> None:
    steps = np.array([float(f"{wave.peak_bound / (_FULL_SCALE - 10):.4e}") for wave in scene.waves])
    # Timestamps are 32-bit counts of microseconds; a long record counts in larger steps.
    timestamp_us = math.ceil(scene.duration * 1e6 / (2**32 - 2))
    lines = _comtrade_header(scene, steps.tolist(), "ASCII" if as_ascii else "BINARY", timestamp_us)
    header.write("".join(line + "\r\n" for line in lines).encode())
    row_type = np.dtype([("number", "<u4"), ("timestamp", "<u4"), ("values", "<i2", (len(steps),))])
    for index, block in blocks:
        counts = np.rint(block / steps[:, None]).clip(-_FULL_SCALE, _FULL_SCALE).astype(np.int16)
        timestamps = np.rint(index * (1e6 / scene.rate / timestamp_us)).astype(np.int64)
        if as_ascii:
            _write_rows([index + 1, timestamps, *counts], data, b"\r\n")
        else:
            rows = np.empty(len(index), row_type)
            rows["number"], rows["timestamp"], rows["values"] = index + 1, timestamps, counts.T
            data.write(rows.tobytes())


def _comtrade_header(scene: Scene, steps: list[float], data_type: str, timestamp_us: int) -> list[str]:
    channels = [wave.channel for wave in scene.waves]
    start = f"{scene.start_time or _COMTRADE_DEFAULT_START:%d/%m/%Y,%H:%M:%S.%f}"
    nominal_hz = next((hz for hz in (50, 60) if abs(scene.frequency - hz) <= 5), scene.frequency)
    return [
        "Synthetic,harmonix synth,2013",
        f"{len(channels)},{len(channels)}A,0D",
        *(
            f"{number},{each.name},{each.phase},,{each.unit},{step!r},0,0,{-_FULL_SCALE},{_FULL_SCALE},1,1,P"
            for number, (each, step) in enumerate(zip(channels, steps, strict=True), 1)
        ),
        f"{nominal_hz:g}",
        "1",
        f"{scene.rate:.15g},{scene.samples}",
        start,
        start,
        data_type,
        str(timestamp_us),
        "0,0",
        "0,0",
    ]
