"""A program that writes the workbook on standard input as tab-separated text. It imports none of harmonix.

The library holds a whole workbook, and a failed allocation would end its process: so it gets one of its own.
The last line of the output is JSON: each sheet's name, place and count of numbers, or the failure.
"""

import csv
import io
import json
import re
import sys
from contextlib import suppress
from typing import Any

_CONTROL = re.compile(r"[\x00-\x1f]")


def _cell(value: Any, longest: int) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # As 1.234 might be a thousand and more to a reader of text.
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, bool):
        return str(int(value))
    return _CONTROL.sub(" ", str(value)[:longest])


def _convert(most_bytes: int, longest: int) -> list[tuple[str, int, int, int]]:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    line = io.StringIO()
    writer = csv.writer(line, delimiter="\t", lineterminator="\n")
    sheets, written = [], 0
    for index, name in enumerate(book.sheet_names):
        sheet = book.get_sheet_by_index(index)
        start, numbers = written, 0
        for row in sheet.iter_rows() if sheet.height else ():
            numbers += sum(isinstance(each, int | float) or str(each)[:1].isdigit() for each in row)
            line.seek(0)
            line.truncate()
            writer.writerow([_cell(each, longest) for each in row])
            written += sys.stdout.buffer.write(line.getvalue().encode("utf-8", "replace"))
            if written > most_bytes:
                raise MemoryError
        sheets.append((name, start, written, numbers))
    return sheets


def main() -> None:
    most_bytes, longest = map(int, sys.argv[1:])
    if sys.platform != "win32":
        import resource

        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_AS, (most_bytes, most_bytes))
    try:
        result: dict[str, Any] = {"sheets": _convert(most_bytes, longest)}
    except BaseException as error:  # A panic in the library is no Exception.
        result = {"error": type(error).__name__, "message": str(error)[:200]}
    sys.stdout.buffer.write(f"\n{json.dumps(result)}".encode())


if __name__ == "__main__":
    main()
