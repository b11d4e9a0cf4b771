"""Tell a channel's quantity and phase from its unit and name. Where they leave doubt, say nothing."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from harmonix.readers.units import is_amperes, is_unit, is_volts, says_nothing, split_unit
from harmonix.recording import Channel, Quantity

# Russian names mix Cyrillic and Latin letters that look alike.
_LOOKALIKES = str.maketrans("АВСНавсн", "ABCNabcn")
_WORDS: dict[Quantity, re.Pattern[str]] = {
    "voltage": re.compile(
        r"volt(?!amp)|spannung|spanning|tensi[oó]n|tens[aã]o|napi[eę]cie|напряж|напруг|电压|電壓|電圧|전압"
    ),
    "current": re.compile(
        r"current|\bcurr?\b|\bamps?\b|strom|stroom|courant|corriente|corrente|\bток|струм|电流|電流|전류"
    ),
}
_DERIVED = re.compile(
    r"\b(?:ang|angle|deg|freq|frequency|hz|thd\w*|pf|power|speed|torque|temp|index|id|flag|status)\b"
    r"|угол|частот|相角|角度|频率|功率"
)
_NOT_A_PHASE = re.compile(
    r"\b(?:dc|pos|neg|seq|sequence|positive|negative|diff|bias)\b|正序|负序|直流|послед"
)
_PHASE = r"l?[123](?:l?[123]|[neg])?|l?[abc](?:[abc]|[neg])?|[rst](?:[rstn])?|[uvw][uvwn]?|[yb]n?|[yr][yb]|br|[neg0o]"
_SYMBOL = re.compile(rf"3?([uvi])({_PHASE})?(\d*)")
_LINE_TO_LINE = {"AB": "AB", "BA": "AB", "BC": "BC", "CB": "BC", "CA": "CA", "AC": "CA"}


def describe_headings(headings: Sequence[str], units: Sequence[str] = ()) -> list[Channel]:
    """Describe a table's columns, taking a unit from the heading where no row gives one."""
    lettered = any(re.search(r"[(\[][bB][)\]]$", heading) for heading in headings)
    channels = []
    for heading, given in zip(headings, units or [""] * len(headings), strict=True):
        name, unit = split_unit(heading)
        if lettered and unit in ("A", "a"):
            name, unit = heading, ""
        channels.append(Channel(name=name, unit=given or unit or _implied_unit(name)))
    return classify(channels)


def classify(channels: Sequence[Channel]) -> list[Channel]:
    """Fill in quantity and phase. A channel's `phase` comes in as the file wrote it."""
    described = [replace(each, quantity=_quantity(each)) for each in channels]
    marks = [_mark(each.name) for each in described]
    families: dict[tuple[str, str], set[str]] = defaultdict(set)
    for channel, (mark, rest) in zip(described, marks, strict=True):
        families[channel.quantity, rest].add(mark)
    stated = [_clean(each.phase or "") for each in described]
    field_marks = set(stated)
    result = []
    for channel, field, (mark, rest) in zip(described, stated, marks, strict=True):
        phase = None
        if channel.quantity != "other":
            named = _phase(mark, families[channel.quantity, rest])
            # Vendors put terminal numbers in the phase field, so a bare digit there is no phase.
            given = None if field.isdigit() else _phase(field, field_marks)
            # The field often holds one letter for a line-to-line channel.
            phase = named if named and (given is None or (len(named) == 2 and given in named)) else given
        result.append(replace(channel, phase=phase))
    return result


def _implied_unit(name: str) -> str:
    if re.fullmatch(r"V\(.+\)", name):
        return "V"
    if re.fullmatch(r"I[a-z]?\(.+\)", name):
        return "A"
    # `Ia_A` ends in its unit, but `I_A` may as well end in its phase.
    stem, _, suffix = name.rpartition("_")
    named = _named_quantity(stem)
    if len(suffix) > 1 and suffix[0] in "km" and is_unit(suffix):
        return suffix
    if suffix == "V" and named == "voltage" and stem.lower() not in ("u", "v"):
        return suffix
    return suffix if suffix == "A" and named == "current" and _mark(stem)[0] else ""


def _tokens(name: str) -> list[str]:
    name = unicodedata.normalize("NFKC", name)
    name = re.sub(
        r"(?<![а-яёА-ЯЁ])[АВСНавсн]{1,2}(?![а-яёА-ЯЁ])", lambda m: m[0].translate(_LOOKALIKES), name
    )
    name = re.sub(r"(?i)\d+(?:\.\d+)?\s*kv", " ", name)
    name = re.sub(r"(?<=[a-z]{3})(?=[A-Z0-9])", " ", name).lower()
    name = re.sub(r"(l[123]|(?<![a-z])[uv]?[abc])\s?-\s?(l[123]|[abcne])(?![a-z0-9])", r"\1\2", name)
    return re.findall(r"[a-z0-9à-ÿę]+|[^\W\x00-\xff]+", name)


def _quantity(channel: Channel) -> Quantity:
    if is_volts(channel.unit):
        return "voltage"
    if is_amperes(channel.unit):
        return "current"
    return _named_quantity(channel.name) if says_nothing(channel.unit) else "other"


def _named_quantity(name: str) -> Quantity:
    tokens = _tokens(name)
    text = " ".join(tokens)
    if _DERIVED.search(text):
        return "other"
    found = {quantity for quantity, words in _WORDS.items() if words.search(text)}
    if not found:
        symbols = [match for token in tokens if (match := _SYMBOL.fullmatch(token))]
        # A lone I or V after the real symbol is a unit, a phase or a Roman numeral.
        symbols = [each for each in symbols if each[2]] or symbols[:1]
        found = {"current" if each[1] == "i" else "voltage" for each in symbols}
    if not found and (
        short := re.search(r"\b([uvi])(?:in|out|grid|load|line|bus|dc|ac|src|pcc|inv)\d?\b", text)
    ):
        found = {"current" if short[1] == "i" else "voltage"}
    return found.pop() if len(found) == 1 else "other"


def _clean(field: str) -> str:
    return "".join(_tokens(field)).removeprefix("phase").removesuffix("相")


def _mark(name: str) -> tuple[str, str]:
    """Return what names the phase, and the rest of the name, which its sibling phases share."""
    tokens = _tokens(name)
    if _NOT_A_PHASE.search(" ".join(tokens)):
        return "", name
    if "零序" in name or any(re.fullmatch(r"neutral|neutre|neutro|нейтраль?", each) for each in tokens):
        return "n", name
    attached = [(i, m[2], m[1] + m[3]) for i, t in enumerate(tokens) if (m := _SYMBOL.fullmatch(t)) and m[2]]
    alone = [
        (i, t, "") for i, t in enumerate(tokens) if re.fullmatch(_PHASE, t) and t not in ("e", "g", "0", "o")
    ]
    explicit = [each for each in alone if re.match(r"l\d|l?[abc]", each[1])]
    if len(attached) == 1 and attached[0][1].isdigit() and len(explicit) == 1 and explicit[0][1] != "a":
        attached = []
    after_symbol = [each for each in alone if each[0] or each[1] not in "uv"]
    for candidates in (attached, explicit, after_symbol):
        if len(candidates) == 1:
            index, mark, kept = candidates[0]
            return mark, " ".join([*tokens[:index], kept, *tokens[index + 1 :]])
        if candidates:
            break
    # As in HCSA, HCSB, HCSC: only a full set of siblings makes the last letter a phase.
    if tokens and (last := re.fullmatch(r"(\w{2,}?)([abc])(\d*)", tokens[-1])):
        return "?" + last[2], " ".join([*tokens[:-1], last[1], last[3]])
    return "", name


def _phase(mark: str, family: set[str]) -> str | None:
    """Read a mark. Those with other meanings too count only beside their sibling phases."""
    if mark.startswith("?"):
        return mark[1].upper() if {"?a", "?b", "?c"} <= family else None
    if mark in ("n", "0", "e", "g", "o"):
        siblings = any(each and each not in "n0ego" for each in family)
        return "N" if mark in "n0" or (siblings and mark != "e" and "n" not in family) else None
    letters = re.sub(r"l|(?<=.)[neg]$", "", mark)
    seen = set(re.sub(r"[lneg]", "", "".join(family)))
    for scheme in ("ryb", "abc", "rst", "uvw", "123"):
        if not letters or len(letters) > 2 or not set(letters) <= set(scheme):
            continue
        # I0, I1, I2 are sequence components, Vs and Ir a source and a rotor, Vac and Iac plain AC.
        sure = (scheme == "abc" and (letters != "ac" or "b" in seen)) or "l" in mark
        if sure or set(scheme) <= seen:
            phase = "".join("ABC"[scheme.index(letter)] for letter in letters)
            return phase if len(phase) == 1 else _LINE_TO_LINE.get(phase)
    return None
