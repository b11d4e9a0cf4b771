"""One signal in closed form, and writers that save it as instruments do."""

import io
import zipfile
from datetime import datetime, timedelta

import numpy as np

RATE_HZ = 6400.0
# Frequency, RMS and phase in radians.
VOLTAGE = ((49.9, 230.0, 0.3), (249.5, 9.2, 1.0), (1247.5, 2.3, -2.0), (183.0, 1.2, 0.5))
CURRENT = ((49.9, 10.0, -0.2), (149.7, 3.0, 2.0))
TYPES = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}


def signal(times_s):
    """The voltage and the current, as (2, samples)."""
    times_s = np.asarray(times_s, dtype=float)
    return np.array(
        [
            sum(2**0.5 * rms * np.cos(2 * np.pi * hz * times_s + phase) for hz, rms, phase in lines)
            for lines in (VOLTAGE, CURRENT)
        ]
    )


def times(count=1280, rate_hz=RATE_HZ):
    return np.arange(count) / rate_hz


def samples(recording, segment=0):
    chosen = recording.segments[segment]
    return chosen.read(0, chosen.samples, range(len(recording.channels)))


def worst_error(recording, offset_s=0.0, edge=0):
    """The largest difference, in volts, between a recording's first channel and the closed form."""
    errors = []
    for each in recording.segments:
        expected = signal(offset_s + each.start_s + times(each.samples, each.sample_rate_hz))[0]
        error = np.abs(each.read(0, each.samples, [0])[0] - expected)
        errors.append(error[edge : len(error) - edge].max(initial=0))
    return max(errors)


def write_table(folder, stamps, values, header="time,Va,Ia", name="table.csv"):
    """Write a CSV whose time column is `stamps`, numbers in full or text as it is."""
    rows = [f"{stamp},{v:.5f},{i:.5f}\n" for stamp, v, i in zip(list(stamps), *values, strict=True)]
    path = folder / name
    path.write_text(header + "\n" + "".join(rows), encoding="utf-8")
    return path


def comtrade_bytes(
    raw,
    data_type="BINARY",
    *,
    revision=1999,
    gains=None,
    offsets=None,
    rates=((RATE_HZ, None),),
    stamps=None,
    numbers=None,
    names=("Va", "Ia"),
    station="Station",
    status=0,
    nominal="50",
    start="25/06/2007,19:13:57.250000",
    tail=("1",),
    ratio="1,1,P",
    skew="0",
    encoding="utf-8",
):
    """Return the .cfg and the .dat of a record whose stored values are `raw`, as (channels, samples)."""
    width, count = raw.shape
    names = names if len(names) == width else [f"V{number}" for number in range(width)]
    gains, offsets = gains or [1.0] * width, offsets or [0.0] * width
    old = revision == 1991
    lines = [f"{station},device" + ("" if old else f",{revision}"), f"{width + status},{width}A,{status}D"]
    for at, name in enumerate(names):
        unit = "A" if name.startswith("I") else "V"
        line = f"{at + 1},{name},,,{unit},{gains[at]!r},{offsets[at]!r},{skew},-32767,32767"
        lines.append(line if old else f"{line},{ratio}")
    lines += [f"{at + 1},Trip {at + 1}" + (",0" if old else ",,,0") for at in range(status)]
    lines += [nominal, str(len(rates) if rates[0][0] else 0)]
    lines += [f"{rate_hz!r},{count if last is None else last}" for rate_hz, last in rates]
    lines += [start, start, data_type, *(() if old else tail)]
    numbers = np.arange(1, count + 1) if numbers is None else numbers
    stamps = np.round(1e6 * times(count, rates[0][0] or RATE_HZ)) if stamps is None else stamps
    if data_type == "ASCII":
        cells = [
            ["" if np.isnan(each) else f"{each:.12g}" for each in row]
            for row in np.c_[numbers, stamps, raw.T]
        ]
        data = "".join(",".join(row) + ",1" * status + "\r\n" for row in cells).encode()
    else:
        words = -(-status // 16)
        records = np.zeros(
            count, [("n", "<u4"), ("t", "<u4"), ("a", TYPES[data_type], (width,)), ("d", "<u2", (words,))]
        )
        records["n"], records["a"], records["d"] = numbers, raw.T, 0xA5A5
        records["t"] = np.nan_to_num(stamps, nan=2**32 - 1).astype(np.int64) % 2**32
        data = records.tobytes()
    return "\r\n".join([*lines, ""]).encode(encoding), data


def write_comtrade(folder, values, data_type="BINARY", *, single=False, **options):
    """Save volts and amperes in steps of 0.02 V and 1 mA, and return the file to open."""
    gains = [0.02, 0.001]
    raw = np.round(values / np.array(gains)[:, None])
    return save_comtrade(folder, *comtrade_bytes(raw, data_type, gains=gains, **options), single=single)


def save_comtrade(folder, config, data, *, single=False):
    if single:
        marks = b"--- file type: INF ---\r\n--- file type: HDR ---\r\n--- file type: DAT BINARY: %d ---\r\n"
        (folder / "record.cff").write_bytes(b"--- file type: CFG ---\r\n" + config + marks % len(data) + data)
        return folder / "record.cff"
    (folder / "record.dat").write_bytes(data)
    (folder / "record.cfg").write_bytes(config)
    return folder / "record.cfg"


def zip_bytes(members, method=zipfile.ZIP_DEFLATED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, method)
    return file.getvalue()


def matlab_bytes(variables, **options):
    from scipy.io import savemat

    file = io.BytesIO()
    savemat(file, variables, **options)
    return file.getvalue()


def workbook_bytes(sheets):
    """An .xlsx of sheets by name, each a list of rows of text, numbers and datetimes."""

    def cell(value):
        if isinstance(value, datetime):
            return f'<c s="1"><v>{(value - datetime(1899, 12, 30)) / timedelta(days=1)!r}</v></c>'
        if isinstance(value, str):
            return f'<c t="inlineStr"><is><t>{value}</t></is></c>'
        return f"<c><v>{float(value)!r}</v></c>"

    relations = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    numbered = list(enumerate(sheets, 1))
    listing = "".join(f'<sheet name="{name}" sheetId="{n}" r:id="r{n}"/>' for n, name in numbered)
    links = "".join(
        f'<Relationship Id="r{n}" Type="{relations}/worksheet" Target="worksheets/{n}.xml"/>'
        for n, _ in numbered
    )
    book = f'<Relationship Id="r" Type="{relations}/officeDocument" Target="xl/workbook.xml"/>'
    members = {
        "_rels/.rels": f"<Relationships>{book}</Relationships>",
        "xl/workbook.xml": f'<workbook xmlns:r="{relations}"><sheets>{listing}</sheets></workbook>',
        "xl/_rels/workbook.xml.rels": f"<Relationships>{links}</Relationships>",
        "xl/styles.xml": '<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs></styleSheet>',
    }
    for n, name in numbered:
        rows = "".join(
            row if isinstance(row, str) else f"<row>{''.join(map(cell, row))}</row>" for row in sheets[name]
        )
        members[f"xl/worksheets/{n}.xml"] = f"<worksheet><sheetData>{rows}</sheetData></worksheet>"
    return zip_bytes(members)
