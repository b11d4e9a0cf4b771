"""Tell a channel's quantity and phase from its unit and name. Where they are ambiguous, say nothing."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from harmonix.channels.units import is_amperes, is_volts, says_nothing, split_unit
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
_NO_PHASE = re.compile(r"\b(?:dc|pos|neg|seq|sequence|positive|negative|diff|bias)\b|正序|负序|直流|послед")
# What a relay or a recorder computes from the waves.
_COMPUTED = re.compile(
    r"(?:\b|(?<=\b[uvi][abc012])|(?<=\b[uvi]))"
    r"(mag|magn|magnitude|ampl|amplitude|rms|peak|avg|mean|phasor|ang|angle|freq|frequency|seq|sequence"
    r"|fund|fundamental|eff|efficace|eficaz|effektivwert|betrag|winkel|m[oó]dulo|[aáâ]ngulo)\b"
    r"|(модуль|действ|угол|частот|幅值|有效值|相角|频率)"
)
_COMPUTED_UNITS = ("deg", "degrees", "°", "rad", "hz", "hz/s", "град", "гц")
# As in `L3 V_1 Mag`, where L3 names a line and 1 the positive sequence.
_SEQUENCE_VALUE = re.compile(r"\bl[123]\b.*\b[uvi] ?[012] (?:mag|ang)")
_NEUTRAL = re.compile(r"\b(?:neutral|neutre|neutro|нейтраль?)\b|零序")
# A letter or number after one of these counts an instrument's inputs or a station's parts.
_COUNTED = r"(?:channel|chan|ch|input|kanal|canal|voie|probe|sensor|trace|bus|sub|feeder|line|通道|канал)"
_PHASE_WORD = re.compile(r"phase|ph|fase|фаз[аы]?|ф|相.*|[uvi]")
_PHASE = (
    r"l?[123](?:l?[123]|[neg])?|l?[abc](?:[abc]|[neg])?|[rst][rstn]?|[uvw][uvwn]?|yn?|[yr][yb]|br|l?n|[eg0o]"
)
_SYMBOL = re.compile(rf"3?([uvi])({_PHASE})?(\d*)")
_PLACED_SYMBOL = re.compile(r"\b([uvi])(?:in|out|grid|load|line|bus|dc|ac|src|pcc|inv)\d?\b")
# Other marks for A, B and C, with one that a mere series of names would have as well: colours, also by their
# initials in English and Portuguese, and the hours of a clock face.
_OTHER_TRIPLES = (
    (("red", "yellow", "blue"), "green"),
    (("red", "white", "blue"), "green"),
    (("r", "w", "b"), "y"),
    (("a", "b", "v"), "c"),
    (("0", "4", "8"), "5"),
)
_LINE_TO_LINE = {"AB": "AB", "BA": "AB", "BC": "BC", "CB": "BC", "CA": "CA", "AC": "CA"}


@dataclass(frozen=True)
class _Mark:
    """What in a name may tell the phase."""

    text: str = ""
    rest: str = ""
    """The remainder of the name, which sibling phases share."""
    explicit: bool = False
    """It is joined to a symbol or a word for a phase, so it needs no siblings."""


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
    words = [_words(each.name) for each in channels]
    in_triples = _phases_of_triples(words)
    quantities = [_quantity(*each) for each in zip(channels, words, in_triples, strict=True)]
    marks = [_mark(each) for each in words]
    families: dict[tuple[str, str], set[str]] = defaultdict(set)
    for quantity, mark in zip(quantities, marks, strict=True):
        families[quantity, mark.rest].add(mark.text)
    fields = ["".join(_words(each.phase or "")).removeprefix("phase").removesuffix("相") for each in channels]
    all_fields = set(fields)
    result = []
    for channel, quantity, mark, field, triple, other in zip(
        channels, quantities, marks, fields, in_triples, _phases_of_other_triples(words), strict=True
    ):
        named = _phase(mark.text, families[quantity, mark.rest], mark.explicit) or triple
        # Iba, Ibb and Ibc are the phases of a side B, since nothing lies between a line and itself.
        if triple and side_and_phase(channel.name):
            named = triple
        # Vendors put terminal numbers in the phase field, so a bare digit there is no phase.
        given = (
            _phase(field, all_fields, True) if re.fullmatch(_PHASE, field) and not field.isdigit() else None
        )
        if other:
            # Their B may be the third phase, and their 0 is no neutral.
            named, given = other, None
        # The field often holds one letter for a line-to-line channel.
        phase = named if named and (given is None or (len(named) == 2 and given in named)) else given
        result.append(replace(channel, quantity=quantity, phase=None if quantity == "other" else phase))
    return result


def computed_word(channel: Channel) -> str | None:
    """What in its unit or name says that a channel holds magnitudes, angles or the like, and no wave."""
    if channel.unit.lower() in _COMPUTED_UNITS:
        return channel.unit.lower()
    found = _COMPUTED.search(" ".join(_words(channel.name)))
    return found[0] if found else None


def side_and_phase(name: str) -> tuple[str, str] | None:
    """The two letters of a name such as `Iba`, read as a side or winding and then a phase."""
    found = re.search(r"\b[uvi] ?([abc])([abc])\d*\b", " ".join(_words(name)))
    return (found[1].upper(), found[2].upper()) if found else None


def is_numbered(name: str) -> bool:
    """Whether only a bare digit tells the phase, as in `U2`, which may as well count inputs."""
    return _mark(_words(name)).text.isdigit()


def in_latin(name: str) -> str:
    """With Latin letters for the one or two Cyrillic ones that mark a phase."""
    return re.sub(
        r"(?<![а-яёА-ЯЁ])[АВСНавсн]{1,2}(?![а-яёА-ЯЁ])", lambda m: m[0].translate(_LOOKALIKES), name
    )


def _implied_unit(name: str) -> str:
    if found := re.fullmatch(r"(V|I)[a-z]?\(.+\)|CH\d(V|A)", name):
        return "V" if "V" in found.groups() else "A"
    stem, _, suffix = name.rpartition("_")
    named = _named_quantity(_words(stem)) if stem else "other"
    if not (is_volts(suffix) and named == "voltage") and not (is_amperes(suffix) and named == "current"):
        return ""
    # `Ia_A` ends in its unit, but `I_A` and `U_V` may as well end in their phase.
    return suffix if len(suffix) > 1 or _mark(_words(stem)).text or (suffix == "V" and len(stem) > 1) else ""


def _words(name: str) -> list[str]:
    name = in_latin(unicodedata.normalize("NFKC", name[:200]))
    name = re.sub(r"(?i)\d+(?:\.\d+)?\s*kv|^\d+[-.:] ?(?=\D)", " ", name)
    name = re.sub(r"(?<=[a-z]{3})(?=[A-Z0-9])", " ", name).lower()
    name = re.sub(r"(l[123]|(?<![a-z])[uv]?[abc])\s?-\s?(l[123]|[abcne])(?![a-z0-9])", r"\1\2", name)
    name = re.sub(
        rf"(?<![a-z])({_COUNTED}|[uv](?=[ _]in\b))[ _:-]*([a-d]|\d+|in)(?![a-z0-9相])", r"\1\2", name
    )
    return re.findall(r"[a-z0-9à-ÿę]+|[^\W\x00-\xff]+", name)


def _phases_of_triples(names: list[list[str]]) -> list[str | None]:
    """Find names that differ only in A, B and C at one place, such as VGERA, VGERB and VGERC."""
    texts = [" ".join(each) for each in names]
    known = set(texts)

    def phase(text: str) -> str | None:
        for found in re.finditer("[abc]", "" if _NO_PHASE.search(text) else text):
            before, after = text[: found.start()], text[found.end() :]
            if all(before + each + after in known for each in "abc") and not re.search(
                f"{_COUNTED}$", before
            ):
                return found[0].upper()
        return None

    return [phase(each) for each in texts]


def _phases_of_other_triples(names: list[list[str]]) -> list[str | None]:
    """The same for red, white and blue, and the like. The mark is a word, or follows a symbol."""
    texts = [" ".join(each) for each in names]
    known = set(texts)
    phases: dict[str, str] = {}
    for marks, stranger in _OTHER_TRIPLES:
        for text in texts:
            for found in re.finditer(rf"(?:\b|(?<=\b[uvi])){marks[0]}(?=n?\b)", text):
                *family, other = (text[: found.start()] + x + text[found.end() :] for x in (*marks, stranger))
                if known.issuperset(family) and other not in known:
                    phases.update(zip(family, "ABC", strict=True))
    return [phases.get(each) for each in texts]


def _quantity(channel: Channel, words: list[str], triple_phase: str | None) -> Quantity:
    if is_volts(channel.unit):
        return "voltage"
    if is_amperes(channel.unit):
        return "current"
    if not says_nothing(channel.unit) or _DERIVED.search(" ".join(words)):
        return "other"
    named = _named_quantity(words)
    if (
        named == "other"
        and triple_phase
        and words[0][0] in "uvi"
        and not re.match("vib|vel|va?r|ind|irr", words[0])
    ):
        return "current" if words[0][0] == "i" else "voltage"
    return named


def _named_quantity(words: list[str]) -> Quantity:
    text = " ".join(words)
    found = {quantity for quantity, pattern in _WORDS.items() if pattern.search(text)}
    if not found:
        symbols = [match for word in words if (match := _SYMBOL.fullmatch(word))]
        # A lone I or V after the real symbol is a unit, a phase or a Roman numeral.
        symbols = [each for each in symbols if each[2]] or symbols[:1] or list(_PLACED_SYMBOL.finditer(text))
        found = {"current" if each[1] == "i" else "voltage" for each in symbols}
    return found.pop() if len(found) == 1 else "other"


def _mark(words: list[str]) -> _Mark:
    text = " ".join(words)
    if _NO_PHASE.search(text) or _SEQUENCE_VALUE.search(text):
        return _Mark()
    if _NEUTRAL.search(text):
        return _Mark("n", text, explicit=True)
    worded = any(pattern.search(text) for pattern in _WORDS.values())
    symbols = [
        (at, _SYMBOL.fullmatch(word)) for at, word in enumerate(words) if not (worded and word == "in")
    ]
    joined = [(at, found[2], found[1] + found[3]) for at, found in symbols if found and found[2]]
    alone = [
        (at, word, "") for at, word in enumerate(words) if re.fullmatch(_PHASE, word) and word not in "eg0o"
    ]
    lettered = [each for each in joined if not each[1].isdigit()]
    spelled = [each for each in alone if re.match(r"l\d", each[1]) or _beside_phase_word(words, each[0])]
    alone = [each for each in alone if each[0] or each[1] not in "uv"]
    candidates = lettered or [each for each in spelled if each in alone] or joined or alone
    # A closing A or V after the real mark is a unit.
    if len(candidates) == 2 and candidates[1] == (len(words) - 1, words[-1], "") and words[-1] in "av":
        candidates.pop()
    if len(candidates) != 1:
        return _Mark()
    at, mark, kept = candidates[0]
    rest = " ".join([*words[:at], kept, *words[at + 1 :]])
    return _Mark(mark, rest, explicit=bool(kept) or candidates[0] in spelled)


def _beside_phase_word(words: list[str], at: int) -> bool:
    beside = words[max(at - 1, 0) : at] + words[at + 1 : at + 2]
    # `Current A` and `I_A` may end in a unit; siblings B and C settle that.
    if words[at] == "a":
        beside = [each for each in beside if each != "i"]
    return not words[at].isdigit() and any(map(_PHASE_WORD.fullmatch, beside))


def _phase(mark: str, family: set[str], explicit: bool) -> str | None:
    """Read a mark. Those with other meanings too count only beside their sibling phases."""
    seen = set(re.sub(r"[lneg0o]", "", "".join(family)))
    if mark in ("n", "ln", "0", "g", "e", "o"):
        plain = mark in ("n", "ln", "0") and explicit
        return (
            "N" if plain or (len(seen) >= 3 and mark != "e" and (mark == "n" or "n" not in family)) else None
        )
    letters = re.sub(r"l|(?<=.)[neg]$", "", mark)
    for scheme in ("abc", "rst", "uvw", "123") if "y" not in seen else ("ryb",):
        if not 0 < len(letters) <= 2 or not set(letters) <= set(scheme):
            continue
        # I0, I1, I2 are sequence components, Vs and Ir a source and a rotor, Vac and Iac plain AC.
        sure = explicit and ((scheme == "abc" and letters != "ac") or "l" in mark)
        if sure or set(scheme) <= seen:
            phase = "".join("ABC"[scheme.index(letter)] for letter in letters)
            return phase if len(phase) == 1 else _LINE_TO_LINE.get(phase)
    return None
