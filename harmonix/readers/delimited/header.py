"""Read names, units and settings from the rows above a table's data."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from harmonix.channels.units import bare, is_unit, seconds_in
from harmonix.readers.delimited.cells import Row, cell_kind, filled_width
from harmonix.readers.timeaxis.columns import names_time

_NAME_KEYS = ("tracename", "signalname", "channelname", "label", "labels", "source", "channel", "name")
_UNIT_KEYS = ("verticalunits", "verticalunit", "vunit", "yunitlabel", "yunits", "yunit", "units", "unit")
_SETTING = re.compile(
    r"vertical|horizontal.|[hv](?:res|offset|unit|scale)|probe|model|serial|firmware|software|recordlen|"
    r"sampl(?:e|ing)(?:int|rate|per|freq)|trigger|block|delta|endofheader|xdim|x0$|points$|ratio$|offset$|"
    r"[xy](?:org|inc|disp|ref|unit|zero)|[xy]?(?:min|max)(?:data)?$|"
    + "|".join(f"{key}$" for key in _NAME_KEYS)
)
_VALUE = r"(?:ch\w*:)?\s*([+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)[ \t]*([^\W\d]{1,12}(?:/s)?)?"
_BETWEEN = r" *(?:[(\[]([^()\[\]\n]{1,12})[)\]])?[ \t:=]+"
_INTERVAL = re.compile(
    r"(?<![^\W_])(?:sampl(?:e|ing)[ _]?(?:interval|period|time)|delta[ _]?[xt]|[xt][ _]?inc(?:rement|r)?|"
    r"increment|h[ _]?resolution|time[ _]?(?:step|interval|increment)|dt|^interval|^sampling)"
    rf"{_BETWEEN}{_VALUE}",
    re.IGNORECASE | re.MULTILINE,
)
_RATE = re.compile(
    r"(?<![^\W_])(?:(?:sampl(?:e|ing)|scan)[ _]?(?:rate|freq(?:uency)?)(?:_hz)?|"
    rf"fs|abtastrate|采样率|采样频率){_BETWEEN}{_VALUE}",
    re.IGNORECASE,
)
_POWERFACTORY_TIME = "b:tnow"
_PER_SECOND = re.compile(r"([kmg]?)(?:hz|sa?/s|sa?ps|samples/s|)", re.IGNORECASE)


@dataclass(frozen=True)
class Header:
    names: dict[int, str]
    units: dict[int, str]
    width: int
    """The cells in the row of names; 0 if there is none."""


def _key(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell.lower())


def _cell(row: Row, at: int) -> str:
    return row[at] if at < len(row) else ""


def _is_unit_row(row: Row, columns: Sequence[int]) -> bool:
    cells = [cell for at in columns if (cell := _cell(row, at))]
    if not cells or _key(row[0]) in _UNIT_KEYS:
        return bool(cells)
    known = [is_unit(each) or (each[0] in "([" and each[-1] in ")]") for each in cells]
    if cells[0] == "Sequence" or re.fullmatch(
        r"(?i)[(\[]?(?:hh|yyyy|dd|mm)[-:./][-:./ hmsdyfz0]+[)\]]?", cells[0]
    ):
        return True
    if _cell(row, columns[0]) and names_time(cells[0]) and not known[0]:
        return False
    return sum(known) > len(cells) / 2 or (seconds_in(cells[0]) is not None and sum(known) > 1)


def _is_setting(row: Row, columns: Sequence[int]) -> bool:
    """Whether a row is a key with values, such as `Time,09:18:17` or `Vertical Scale,2.0`."""
    kinds = {cell_kind(each) for each in row[1:] if each}
    if kinds & {"timestamp", "date", "clock"} or row[0].endswith(":"):
        return True
    if 0 not in columns and row[0] and "text" not in kinds:
        return not names_time(row[0])
    # In a table with no time column the first name may be any word.
    return bool(_SETTING.match(_key(row[0]))) and not (
        len(row) > 1 and _key(row[0])[:-1] == _key(row[1])[:-1]
    )


def read_header(rows: Sequence[Row], beside: Sequence[Row], columns: Sequence[int]) -> Header:
    """Name the `columns` from the `rows` above the data, or from settings in the rows `beside` it."""
    block: list[Row] = []
    last = [each for each in rows if "".join(each).strip("-=_ ")][-6:]
    # A remark, such as a simulator's step, may stand between the names and the data.
    if len(last) > 1 and filled_width(last[-1]) == 1 < len(columns) and names_time(last[-2][0]):
        last.pop()
    for row in reversed(last):
        filled = sum(bool(_cell(row, at)) for at in columns)
        spans = not row[0] or (names_time(row[0]) and filled > 1)
        if not spans and (2 * filled < len(columns) or filled == 1 < len(columns)):
            break
        if _is_setting(row, columns) and not (_key(row[0]) in _NAME_KEYS and not block and 0 in columns):
            break
        block.insert(0, row)
    unit_at = next((at for at in reversed(range(len(block))) if _is_unit_row(block[at], columns)), None)
    unit_row = [] if unit_at is None else block[unit_at]
    name_rows = _name_rows([each for each in block[: unit_at or None] if each is not unit_row], columns)
    if unit_at == 0 and not name_rows and not _keyed(rows, _NAME_KEYS):
        name_rows = [unit_row]
        # `Va,VA` are names, though they read as units too; `s,V,A` are both.
        unit_row = unit_row if seconds_in(_cell(unit_row, columns[0])) else []
    names = _joined(name_rows, columns)
    if name_rows and (chief_at := block.index(name_rows[0])):
        names = _with_owners(names, block[chief_at - 1], columns)
    units = {at: bare(cell) for at, cell in enumerate(unit_row) if cell_kind(cell) == "text"}
    if _key(units.get(0, "")) in (*_UNIT_KEYS, "sequence"):
        del units[0]
    for keys, found in ((_NAME_KEYS, names), (_UNIT_KEYS, units)):
        for at, text in _by_key(rows, beside, keys, columns, names).items():
            if found.get(at, "").lower() in ("", "value", "ampl"):
                found[at] = text
    return Header(names, units, max((filled_width(each) for each in name_rows), default=0))


def _name_rows(block: list[Row], columns: Sequence[int]) -> list[Row]:
    """Return the rows that name the columns, the chief one first."""
    if not block:
        return []
    full = max(sum(bool(_cell(row, at)) for at in columns) for row in block)
    timed = [at for at, row in enumerate(block) if names_time(_cell(row, columns[0]))]
    # `Time base,5 ms` is a setting above the names; `Time,Sub 1,,Sub 2,` spans them.
    timed = [at for at in timed if len(block[at][columns[0]].split()) == 1 and full > 2] or timed[-1:]
    chief = timed[0] if timed else len(block) - 1
    return [block[chief], *block[chief + 1 :], *(each for each in block[:chief][-1:] if not each[0])]


def _joined(name_rows: list[Row], columns: Sequence[int]) -> dict[int, str]:
    """Join rows of names only as far as that tells columns apart."""
    if not name_rows:
        return {}
    names = dict(enumerate(name_rows[0]))
    for row in name_rows[1:]:
        cells = {at: _cell(row, at) for at in columns[1:]}
        joined = dict(names)
        last_name = last_cell = ""
        # A heading that spans columns stands in the first of them.
        for at, cell in cells.items():
            last_name, last_cell = names.get(at) or last_name, cell or last_cell
            joined[at] = f"{last_name} {last_cell}".strip()
        if len({joined[at] for at in cells}) > len({names.get(at) for at in cells} - {"", None}):
            names = joined
    return names


def _with_owners(names: dict[int, str], above: Row, columns: Sequence[int]) -> dict[int, str]:
    """Put each column's object before its variable, where a full row of them tells repeated names apart."""
    channels = columns[1:]
    if not channels or not above[0] or not all(_cell(above, at) for at in channels):
        return names
    joined = names | {at: f"{above[at]} {names.get(at, '')}".strip() for at in channels}
    tells_apart = len({joined[at] for at in channels}) > len({names.get(at) for at in channels})
    return joined if tells_apart or names.get(columns[0], "").startswith(_POWERFACTORY_TIME) else names


def _keyed(rows: Sequence[Row], keys: Sequence[str]) -> Row | None:
    found = {_key(row[0]): row for row in rows if any(row[1:2])}
    return next((found[key] for key in keys if key in found), None)


def _by_key(
    rows: Sequence[Row],
    beside: Sequence[Row],
    keys: Sequence[str],
    columns: Sequence[int],
    names: dict[int, str],
) -> dict[int, str]:
    """Read a setting that has a value for each channel, such as `Source,CH1,CH2`."""
    if row := _keyed(rows, keys):
        channels = [at for at in columns if at and not names_time(names.get(at, ""))]
        # Some repeat the key before each value, and some put all values in one cell.
        values = [each for each in row[1:] if each and each != row[0]]
        if len(values) == 1 < len(channels):
            values = values[0].split()
        if len(values) == len(channels):
            return {at: re.sub(r"^CH\w+:", "", each) for at, each in zip(channels, values, strict=True)}
        aligned = row[0] not in row[1:] and len(row) > max(channels, default=0)
        return {at: row[at] for at in channels if row[at]} if aligned else {}
    # Siglent lists all channels in one cell, as `CH1:V CH2:V`.
    for row in beside:
        if _key(row[0]) in keys and (listing := dict(re.findall(r"(?<!\S)(\w+):(\S+)", row[1]))):
            channels = [at for at in columns if names.get(at) in listing] or list(columns[1:])
            ordered = [listing.get(names.get(at, "")) for at in channels]
            values = [each for each in ordered if each] or list(listing.values())
            return dict(zip(channels, values, strict=True)) if len(values) == len(channels) else {}
    # Tektronix puts key and value four and three cells left of the channel's own.
    return {
        at: row[at - 3]
        for row in beside
        for at in columns
        if 4 <= at < len(row) and _key(row[at - 4]) in keys and row[at - 3]
    }


def stated_rate(rows: Sequence[Row]) -> tuple[float, str] | None:
    """Return the rate that the settings give, and the interval as written if it came from one."""
    lines = ["\t".join(row[:64]) for row in rows]
    # Rigol writes the keys in one row and their values below.
    for above, below in zip(rows[-4:], rows[-4:][1:], strict=False):
        lines += [f"{key}\t{_cell(below, at)}" for at, key in enumerate(above) if _key(key) == "increment"]
    text = "\n".join(line[:1000] for line in lines)
    for pattern in (_INTERVAL, _RATE):
        for found in pattern.finditer(text):
            value, unit = float(found[2].replace(",", ".")), found[1] or found[3] or ""
            per_second = _PER_SECOND.fullmatch(unit) if unit or pattern is _RATE else None
            # 10,240 may be ten or ten thousand, and `10, 240` split at its comma is no better.
            grouped = re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", found[2]) or re.match(
                r"\s\d{3}\b", text[found.end(2) :]
            )
            if not 1e-15 < value < 1e15 or (per_second and not per_second[1] and grouped and value < 1000):
                continue
            if per_second:
                return value * {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}[per_second[1].lower()], ""
            if pattern is _INTERVAL and (unit_s := seconds_in(unit or "s")):
                return float(f"{1 / (value * unit_s):.14g}"), found[2]
    return None


def stated_time_unit_s(rows: Sequence[Row]) -> float | None:
    """Return the seconds in the unit that the settings give for the time column."""
    row = _keyed(rows, ("timeunit", "timeunits", "xunit", "xunits", "hunit"))
    return seconds_in(row[1]) if row else None


def stated_start(rows: Sequence[Row]) -> str | None:
    """Return the timestamp of the first sample, where the settings give one."""
    values = {_key(row[0]): row[1] for row in rows if len(row) > 1}
    for key in ("starttime", "start", "startdate", "t0"):
        if cell_kind(values.get(key, "")) == "timestamp":
            return values[key]
    # Other instruments' Date and Time tell when the file was saved.
    labview = any(_key(row[0]) == "labviewmeasurement" for row in rows[:1])
    timestamp = " ".join(
        values.get(key, "") for key in (("date", "time") if labview else ("startdate", "starttime"))
    )
    return timestamp if cell_kind(timestamp) == "timestamp" else None
