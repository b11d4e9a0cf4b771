"""Turn a file's bytes into text. Names are short, so each code page is judged by the words it gives."""

from __future__ import annotations

import codecs
import re
import unicodedata

from harmonix.errors import ErrorCode, InputError
from harmonix.readers.storage import ByteFile
from harmonix.readers.stored import Warn
from harmonix.settings import NAME_OF

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The commonest letters of Russian; read in the wrong code page, a text has few of them.
_COMMON_CYRILLIC = set("оеаинтсрвлкмдпуязфч")
_COMMON_LATIN = set("áàâãäåæçéèêëíîïñóôõöøúûüßµ°²³º")
# Characters that the names of a Chinese recorder's channels can hardly avoid.
_GRID_HANZI = set(
    "电压流相线母变站保护开关侧高低中主号时间通道序零频率功有无路器段进出故障录波动作一二三采样值秒点组机发网"
    "時間電圧線変周波"
)
_PAGES = ("cp1252", "cp1251", "gb18030", "cp866", "cp932")
# On the scale of `_plausibility`: the project's own choices, with their cases in tests/readers.
# Below the first, rarer code pages are tried. Below the second, or with less lead, the choice is told as a
# guess.
_POOR_SCORE, _SURE_SCORE, _SURE_LEAD = 0.5, 0.6, 0.25


def to_ascii_compatible(file: ByteFile, encoding: str | None) -> tuple[ByteFile, str | None]:
    """Recode UTF-16 and UTF-32 as UTF-8, so that lines and numbers can be found in bytes."""
    head = file.read(0, 4096)
    wide = _wide_encoding(head)
    if encoding is not None:
        if "1,\n".encode(encoding, "replace").endswith(b"1,\n") and wide is None:
            return file, encoding
        if wide is None or codecs.lookup(encoding).name != wide[:6]:
            wide = encoding
    if wide is None:
        return file, None
    copy = ByteFile.temporary(file.name)
    decoder = codecs.getincrementaldecoder(wide)("replace")
    try:
        for offset in range(0, file.size, 1 << 20):
            copy.append(decoder.decode(file.read(offset, 1 << 20)).encode("utf-8", "replace"))
    except ValueError as error:
        raise InputError(
            f"{file.name}: this is not {wide} text ({error}); check {NAME_OF.encoding}",
            code=ErrorCode.BAD_ENCODING,
        ) from None
    return copy, "utf-8"


def _wide_encoding(head: bytes) -> str | None:
    for mark, name in _BOMS:
        if head.startswith(mark):
            return name
    for name in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be") if b"\0" in head else ():
        text = head[: len(head) // 4 * 4].decode(name, "replace")
        plain = sum(" " <= each <= "~" or each in "\t\r\n" for each in text)
        if plain > 0.6 * len(text) and "\0" not in text:
            return name
    return None


def choose_encoding(data: bytes, encoding: str | None, name: str, warn: Warn) -> str:
    """Return the encoding of a header: the one given, UTF-8 if it fits, else the likeliest code page."""
    data = data.removeprefix(codecs.BOM_UTF8)
    if encoding is not None:
        try:
            data.decode(encoding)
        except ValueError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"{name}, line {line}: this is not {encoding} text; check {NAME_OF.encoding}",
                code=ErrorCode.BAD_ENCODING,
            ) from None
        return encoding
    head = data[: 1 << 18]
    if head.isascii():
        return "utf-8"
    words = [each for each in dict.fromkeys(re.split(rb"[\x00-\x2f:-?]+", head)) if not each.isascii()]
    sample = b" ".join(word[:200] for word in words[:2000])
    as_utf8 = sample.decode("utf-8", "replace")
    broken = as_utf8.count("\ufffd")
    # A device that cuts names at a byte count leaves the odd broken character in good UTF-8.
    if broken == 0 or broken < 0.1 * sum(each > "\x7f" for each in as_utf8):
        return "utf-8"
    # Pages that give the same text, as for µ and °, are no rivals.
    readings = {sample.decode(page, "replace"): page for page in reversed(_PAGES)}
    ranked = sorted(
        ((_plausibility(text), -_PAGES.index(page), page) for text, page in readings.items()), reverse=True
    )
    (score, _, best), (rival, _, _) = ranked[0], (*ranked, (-1.0, 0, ""))[1]
    if score < _POOR_SCORE and len(sample) > 24:
        best = _ask_library(sample) or best
    if score - rival < _SURE_LEAD or score < _SURE_SCORE:
        warn(
            f"the names are not UTF-8 and were read as {best}, which is a guess; {NAME_OF.encoding} "
            "overrules it"
        )
    return best


def decode(data: bytes, encoding: str) -> str:
    return data.removeprefix(codecs.BOM_UTF8).decode(encoding, "replace").replace("\ufeff", "")


def _ask_library(sample: bytes) -> str | None:
    from charset_normalizer import from_bytes

    pages = ["big5", "cp949", "koi8_r", "cp1250", "cp1253", "cp1254", "cp1252", "cp850"]
    match = from_bytes(sample, cp_isolation=pages).best()
    return match.encoding if match else None


def _plausibility(text: str) -> float:
    """Return the mean, over the characters beyond ASCII, of how much each looks like part of a name."""
    padded = f" {text} "
    scores = [
        _score(padded[at - 1], letter, padded[at + 1]) for at, letter in enumerate(padded) if letter > "\x7f"
    ]
    return sum(scores) / max(len(scores), 1)


def _score(before: str, letter: str, after: str) -> float:
    latin_sides = sum(each.isascii() and each.isalpha() for each in (before, after))
    lower_sides = sum(each.isascii() and each.islower() for each in (before, after))
    if "\u4e00" <= letter <= "\u9fff":
        if letter in _GRID_HANZI:
            return 1.5
        code = letter.encode("gb2312", "ignore")
        common = 0.8 if code and code[0] < 0xD8 else 0.0 if code else -0.5
        return common - (0.8 if latin_sides == 2 else 0)
    if "\u0400" <= letter <= "\u045f":
        if letter.isupper() and before.islower() and not before.isascii():
            return -1
        common = 1.2 if letter.lower() in _COMMON_CYRILLIC else 0.5 if "а" <= letter.lower() <= "я" else -0.5
        # Uа and Iв are usual, but no Russian letter stands inside a Latin word.
        return common - (
            0 if before in "UI" and not after.isalpha() else 0.6 * latin_sides + 0.4 * lower_sides
        )
    if letter.lower() in _COMMON_LATIN:
        crowded = sum(not each.isascii() for each in (before, after))
        return (1.2 if latin_sides else 0.6 - 0.6 * crowded) - (0.5 if crowded == 2 else 0)
    if letter in "№ⅠⅡⅢⅣ（）、，－＃–—’“”\xa0":
        return 0.8
    return 0.2 if latin_sides and unicodedata.category(letter)[0] == "L" else -1
