"""A MATLAB file as a table: its columns are the vectors and matrices of one length."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from harmonix.arrays import Floats
from harmonix.errors import ErrorCode, InputError
from harmonix.formatting import listed, quoted
from harmonix.readers.limits import MAX_CHANNELS
from harmonix.readers.matlab.variables import Matrix, Variables, read_variables
from harmonix.readers.settings import ReadSettings
from harmonix.readers.storage import ByteFile, SpooledSeries
from harmonix.readers.stored import Stored, Warn
from harmonix.readers.table import SampleTable, store_table
from harmonix.readers.timeaxis.columns import Column, assign_roles, names_time

_RATE_NAME = re.compile(r"fs|fsamp(?:le)?|srate|sr|rate|sampl(?:e|ing)(?:rate|freq(?:uency)?)")
_STEP_NAME = re.compile(r"dt|ts|tstep|tinterval|time(?:step|interval)|sampl(?:e|ing)(?:time|interval|period)")
_NAMES_NAME = re.compile(r"name|label|head|chan|column|signal|legend")
# Shorter vectors are settings, such as a filter's coefficients or each phase's ratio.
_MIN_SAMPLES = 16
_SAMPLE_VALUES, _SPREAD_ROWS = 1 << 18, 48


@dataclass(frozen=True)
class _Signals:
    signals: Sequence[tuple[Matrix, int]]

    def read(self, start: int, stop: int, channels: Sequence[int]) -> Floats:
        out = np.empty((len(channels), stop - start))
        for row, channel in enumerate(channels):
            matrix, signal = self.signals[channel]
            out[row] = matrix.read(start, stop, signal)
        return out


def read_file(file: ByteFile, settings: ReadSettings, warn: Warn) -> Stored:
    variables = read_variables(file)
    matrices = _of_one_length(variables, file, warn)
    count = matrices[0].samples
    if sum(each.signals for each in matrices) > MAX_CHANNELS:
        raise InputError(
            f"{file.name}: more than the limit of {MAX_CHANNELS} channels; split it", code=ErrorCode.TOO_LARGE
        )
    signals = [(matrix, at) for matrix in matrices for at in range(matrix.signals)]
    headings = [name for each in matrices for name in _headings(each, matrices, variables, warn)]
    columns = [_column(index, headings[index], signals) for index in range(len(signals))]
    rate = _stated_rate(variables)
    roles = assign_roles(columns, file.name, bool(settings.rate or rate), warn)
    if rate and not (roles.time or settings.rate):
        warn(f"the rate of {rate[0]:.6g} samples a second is taken from the variable {quoted(rate[1])}")

    def numbers(column: Column) -> Iterator[Floats]:
        matrix, signal = signals[column.index]
        for start in range(0, count, SpooledSeries.BLOCK):
            yield matrix.read(start, min(start + SpooledSeries.BLOCK, count), signal)

    table = SampleTable(
        name=file.name,
        format="MATLAB 5",
        roles=roles,
        rows=_Signals([signals[each.index] for each in roles.channels]),
        count=count,
        numbers=numbers,
        stated_rate_hz=rate[0] if rate else None,
    )
    return store_table(table, settings, warn)


def _of_one_length(variables: Variables, file: ByteFile, warn: Warn) -> list[Matrix]:
    """Return the arrays of the length that holds the most values, or as long as the variable asked for."""
    long = [each for each in variables.matrices if each.samples >= _MIN_SAMPLES]
    unread = f"; {listed(map(quoted, variables.unread))} cannot be read" if variables.unread else ""
    if not long:
        raise InputError(
            f"{file.name}: no variable holds {_MIN_SAMPLES} or more real numbers{unread}; save the "
            "samples as plain vectors or as a matrix",
            code=ErrorCode.NO_SAMPLES,
        )
    values: Counter[int] = Counter()
    for each in long:
        values[each.samples] += each.samples * each.signals if file.part in ("", each.name) else 0
    ((count, most),) = values.most_common(1)
    if not most:
        raise InputError(
            f"{file.name}: there is no variable {quoted(file.part)}; give one of "
            f"{listed((quoted(each.name) for each in long), 8)}",
            code=ErrorCode.CANNOT_OPEN,
        )
    if not file.part and (others := [each.name for each in long if each.samples != count]):
        warn(
            f"variables of another length are left out: {listed(map(quoted, others))}; "
            "FILE/VARIABLE reads one"
        )
    if variables.unread:
        warn(f"variables that are no plain real arrays are left out: {listed(map(quoted, variables.unread))}")
    return sorted((each for each in long if each.samples == count), key=lambda each: not _is_time(each))


def _is_time(matrix: Matrix) -> bool:
    """`tout` is Simulink's."""
    return matrix.signals == 1 and (_field(matrix.name) == "tout" or names_time(_field(matrix.name)))


def _field(name: str) -> str:
    return name.rpartition(".")[2]


def _headings(matrix: Matrix, matrices: Sequence[Matrix], variables: Variables, warn: Warn) -> list[str]:
    # The name of a structure that holds them all tells nothing.
    in_one = len({each.name.rpartition(".")[0] for each in matrices}) == 1
    name = _field(matrix.name) if in_one or _is_time(matrix) else matrix.name
    if matrix.signals == 1:
        return ["time" if name == "tout" else name]
    wide = [each for each in matrices if each.signals == matrix.signals]
    lists = [key for key, rows in variables.texts.items() if len(rows) == matrix.signals and len(wide) == 1]
    ranked = sorted(
        (key for key in lists if _NAMES_NAME.search(key.lower())), key=lambda key: "name" not in key.lower()
    )
    if ranked:
        warn(f"the columns of {quoted(matrix.name)} are named by the variable {quoted(ranked[0])}")
        return [" ".join(each.split()) for each in variables.texts[ranked[0]]]
    return [f"{name} {number}" if len(matrices) > 1 else "" for number in range(1, matrix.signals + 1)]


def _column(index: int, heading: str, signals: Sequence[tuple[Matrix, int]]) -> Column:
    matrix, signal = signals[index]
    # Only a first or a named column can be the time, and only the time needs a look at the whole file.
    rows = (
        np.linspace(0, matrix.samples - 1, _SPREAD_ROWS) if not index or names_time(heading) else np.empty(0)
    )
    first_rows = min(max(_SAMPLE_VALUES // len(signals) // matrix.signals, _MIN_SAMPLES), matrix.samples)
    return Column(
        index=index,
        heading=heading,
        sample=matrix.read(0, first_rows, signal),
        spread=np.array(
            [matrix.read(row, row + 1, signal)[0] for row in np.unique(rows.astype(int)).tolist()]
        ),
    )


def _stated_rate(variables: Variables) -> tuple[float, str] | None:
    """Return the rate that single numbers give, and their name, unless they disagree."""
    rates = []
    for each in variables.matrices:
        key = _field(each.name).lower().replace("_", "")
        value = float(each.read(0, 1, 0)[0]) if each.samples == 1 else 0.0
        if 1e-15 < value < 1e15 and (_RATE_NAME.fullmatch(key) or _STEP_NAME.fullmatch(key)):
            rates.append((value if _RATE_NAME.fullmatch(key) else float(f"{1 / value:.14g}"), each.name))
    return rates[0] if rates and all(abs(rate / rates[0][0] - 1) < 1e-3 for rate, _ in rates) else None
