"""A heading's quantity, phase, order, statistic and unit, by rules that name no vendor."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from harmonix.logs import FLICKER, OF_NOMINAL, POWER_FACTORS, POWERS, SPECTRA, UNBALANCES, Meaning, Measure
from harmonix.readers.logged.words import plain, words_of

# By a unit in lower case: how it is written.
_UNITS = {
    **{
        each.lower(): each
        for each in [
            "V",
            "kV",
            "mV",
            "A",
            "kA",
            "mA",
            "W",
            "kW",
            "MW",
            "var",
            "kvar",
            "Mvar",
            "VA",
            "kVA",
            "MVA",
            "Hz",
            "%",
            "pu",
        ]
    },
    **{"volt": "V", "volts": "V", "amp": "A", "amps": "A", "в": "V", "кв": "kV", "а": "A", "гц": "Hz"},
    **{"ка": "kA", "вт": "W", "квт": "kW", "мвт": "MW", "вар": "var", "квар": "kvar", "мвар": "Mvar"},
    **{"ва": "VA", "ква": "kVA", "мва": "MVA", "о.е.": "pu"},
    **{"p.u.": "pu", "pct": "%", "percent": "%", "watt": "W", "watts": "W", "vars": "var"},
    **dict.fromkeys(["", "-", "--", "---"], ""),
}
_PERCENT = re.compile(r"% ?(?:of )?(?:(r|rms)|f|fund\w*|fnd|h ?0?1|[uvi]1|thd)?")
_NOMINAL = r"(?:[uv]_?(?:n|nom|din|c)|nom|nominal|declared)(?: voltage)?"
# `THD(V)` is the voltage's THD, and is not in volts.
_THD_OF_SIDE = re.compile(r"(?i)thd ?\(([va])\)")
_BARE_UNITS = ("kv", "ka", "w", "kw", "mw", "var", "kvar", "mvar", "kva", "mva", "hz", "pu", "pct", "percent")
_POWER_OF_UNIT = dict(zip(("W", "var", "VA"), POWERS, strict=True))
_LINES = {"12": "AB", "21": "AB", "23": "BC", "32": "BC", "31": "CA", "13": "CA"}
_NUMBERED = {"1": "A", "2": "B", "3": "C", "4": "N", **_LINES}
_LETTERED = {
    **{each: each[0].upper() for each in ("a", "b", "c", "an", "bn", "cn")},
    **{
        "ab": "AB",
        "bc": "BC",
        "ca": "CA",
        "rs": "AB",
        "st": "BC",
        "tr": "CA",
        "ry": "AB",
        "yb": "BC",
        "br": "CA",
    },
    **{"r": "A", "s": "B", "t": "C", "rn": "A", "sn": "B", "tn": "C", "y": "Y", "yn": "Y"},
    **dict.fromkeys(["n", "npe", "ng", "ne", "NEUTRAL"], "N"),
}
_TO_NEXT = {"A": "AB", "B": "BC", "C": "CA"}
_EARTHED = r"(?: (?:n|e|g|pe))?"
# These name one quantity, whatever else the heading says.
_PLAIN_MEASURES = (
    *(Measure.THD_OF_RMS, Measure.THD, Measure.TDD, Measure.PLT, Measure.PST, Measure.DISPLACEMENT_FACTOR),
    *(Measure.POWER_FACTOR, Measure.CREST_FACTOR, Measure.K_FACTOR, Measure.FREQUENCY, Measure.DC),
)
# Beside these a word that is not known is passed over; `voltage` or `power` could begin any other quantity.
DISTINCT = (*SPECTRA, *FLICKER, Measure.THD, Measure.THD_OF_RMS, Measure.TDD, Measure.UNBALANCE)
_SIDELESS = (*POWERS, *POWER_FACTORS, Measure.FREQUENCY, Measure.FLAG)
# A word in this share of a table's headings is the name of the meter or the site.
_COMMON_SHARE, _MIN_HEADINGS = 0.8, 2


@dataclass(frozen=True)
class Understanding:
    meaning: Meaning | None = None
    doubt: int = 0
    names_statistic: bool = False
    is_side_assumed: bool = False
    passed_over: tuple[str, ...] = ()
    """The words that are not known."""
    marks_good_rows: bool = False


def understand_all(headings: Sequence[str]) -> list[Understanding]:
    """The headings of one table, which explain each other."""
    opening = _shared_opening(headings)
    shortened = [each.removeprefix(opening) for each in headings]
    # Beside `Current (B)`, the A of `Current (A)` is no ampere.
    twins = {each.replace("(B)", "(A)", 1) for each in shortened if "(B)" in each}
    shortened = [each.replace("(A)", " A ", 1) if each in twins else each for each in shortened]
    counts = Counter(word for each in shortened for word in set(words_of(each)) if _is_free_word(word))
    enough = max(_COMMON_SHARE * len(headings), _MIN_HEADINGS)
    common = frozenset(word for word, count in counts.items() if count >= enough)
    found = [understand(each, common) for each in shortened]
    meanings = [each.meaning for each in found if each.meaning and not each.is_side_assumed]
    only_currents = {each.side for each in meanings} - {""} == {"current"}
    # Red, yellow and blue.
    renamed = {"Y": "B", "B": "C"} if any(each.phase == "Y" for each in meanings) else {"Y": "B"}

    def in_context(each: Understanding) -> Understanding:
        if (meaning := each.meaning) is None:
            return each
        side = "current" if each.is_side_assumed and only_currents else meaning.side
        phase = renamed.get(meaning.phase or "", meaning.phase)
        return replace(each, meaning=replace(meaning, side=side, phase=phase))

    return list(map(in_context, found))


def _is_free_word(word: str) -> bool:
    return len(word) > 2 and word.islower() and word not in _BARE_UNITS and word not in _LETTERED


def words_known(words: Sequence[str]) -> bool:
    return not any(map(_is_free_word, words))


def _shared_opening(headings: Sequence[str]) -> str:
    """A source's name that stands before the headings, such as `FEEDER.PM2` or `Bay 3:`."""
    first, opening = headings[len(headings) // 2] if headings else "", ""
    for found in re.finditer(r"[\s:|/>]+", first) if len(headings) >= _MIN_HEADINGS else ():
        longer, words = first[: found.end()], words_of(first[len(opening) : found.end()])
        is_name = re.fullmatch(r"\w[\w-]*(?:\.[\w-]{2,})+\s+", longer)
        is_plain = all(_is_free_word(each) or (opening and each.isdigit()) for each in words)
        if not (is_name or is_plain) or sum(x.startswith(longer) for x in headings) < _COMMON_SHARE * len(
            headings
        ):
            break
        opening = longer
    return opening


def split_off_unit(heading: str) -> tuple[str, str | None]:
    """Return the rest of a heading, and its unit: None if it states none. `%r` is percent of the RMS."""
    for found in reversed(list(re.finditer(r"[(\[]([^()\[\]]{0,28})[)\]]|(?:/|,| in) ?(\w+)$", heading))):
        if (unit := unit_of(found[2] or found[1])) is not None:
            rest = f"{heading[: found.start()]} {heading[found.end() :]}"
            # The A of `Voltage (A)` is a phase.
            if unit != "A" or not {"VOLTAGE", "v", "u", "PST", "PLT"} & set(words_of(rest)):
                return rest, unit
    if percent := re.search(rf"(?i)%(?: ?of |(?![uv]c)){_NOMINAL}\b", heading):
        return f"{heading[: percent.start()]} {heading[percent.end() :]}", OF_NOMINAL
    if not re.search(r"9[59] ?%", heading) and (
        percent := re.search(r"%(?: ?(?:[fr]|h1|fnd|fund)\b)?", heading, re.I)
    ):
        return f"{heading[: percent.start()]} {heading[percent.end() :]}", unit_of(percent[0])
    return heading, None


def unit_of(text: str) -> str | None:
    text = plain(text).strip()
    if re.fullmatch(f"% ?(?:of |/)?{_NOMINAL}", text):
        return OF_NOMINAL
    if percent := _PERCENT.fullmatch(text):
        return "%r" if percent[1] else "%"
    return _UNITS.get(text, _UNITS.get(re.sub(r"(?<=[va]) ?(?:rms|ac|eff)$", "", text)))


class _Words:
    """A heading's words, from which each rule takes what it has understood."""

    def __init__(self, words: Sequence[str]) -> None:
        self.text = f" {' '.join(words)} "

    def has(self, pattern: str) -> bool:
        return bool(re.search(f" (?:{pattern})(?= )", self.text))

    def take(self, pattern: str, leaving: str = "") -> re.Match[str] | None:
        if found := re.search(f" (?:{pattern})(?= )", self.text):
            left = f" {found.expand(leaving)}" if leaving else ""
            self.text = self.text[: found.start()] + left + self.text[found.end() :]
        return found

    def take_all(self, pattern: str) -> bool:
        self.text, count = re.subn(f" (?:{pattern})(?= )", "", self.text)
        return count > 0


@lru_cache(maxsize=4096)
def understand(heading: str, common: frozenset[str] = frozenset()) -> Understanding:
    """One heading by itself. `common` are words to pass over."""
    if not {"VOLTAGE", "CURRENT", "u", "v", "i"} & set(words_of(_THD_OF_SIDE.sub("", heading))):
        heading = _THD_OF_SIDE.sub(lambda found: "THD V " if found[1] in "Vv" else "THD I ", heading)
    text, unit = split_off_unit(heading)
    words = _Words([each for each in words_of(text) if each not in common])
    if words.has("FLAG"):
        return Understanding(Meaning(measure=Measure.FLAG))
    # With nothing else to tell the side, the I of `IH5` is the current.
    if (
        re.search(r"(?i)(?<![a-z])ih(?![a-z])", text)
        and not words.has(r"VOLTAGE|CURRENT|[uvi]|a \d")
        and unit != "V"
    ):
        words.take("INTERHARMONIC", "i HARMONIC")
    if words.has("OTHER"):
        return Understanding()
    if words.text == " VALID ":
        return Understanding(Meaning(measure=Measure.FLAG), doubt=1, marks_good_rows=True)
    if words.text == " STATUS ":
        return Understanding(Meaning(measure=Measure.FLAG), doubt=1)
    if bare := words.take("|".join(_BARE_UNITS)):
        unit = unit or _UNITS[bare[0].strip()]
    elif words.has("APPARENT") and not words.has("u APPARENT|PHASE APPARENT") and words.take("v a"):
        unit = unit or "VA"
    statistics = [each for each in ("min", "max", "avg") if words.take_all(each.upper())]
    unit = unit or _last_word_as_unit(words)
    parsed = _take_meaning(words, unit)
    if parsed is None or statistics[:2] == ["min", "max"]:
        return Understanding()
    meaning, is_side_assumed = parsed
    words.take_all("RMS|PHASE|ln|ll" if meaning.measure == Measure.RMS else "RMS|PHASE|ln|ll|ASIDE")
    words.take_all("POWER|FACTOR" if meaning.measure in (*POWERS, *POWER_FACTORS) else "FACTOR")
    left = words.text.split()
    if left and (meaning.measure not in DISTINCT or not all(map(_is_free_word, left))):
        return Understanding()
    meaning = replace(meaning, statistic=next(iter(statistics), "avg"))
    doubt = 2 * (len(left) + is_side_assumed) + (not statistics)
    return Understanding(meaning, doubt, bool(statistics), is_side_assumed, tuple(left))


def _last_word_as_unit(words: _Words) -> str:
    """In `Ub_H5_V` and `Ib_H5_A`, the side and the phase are told already."""
    if re.search(r" (?:VOLTAGE|[uv]) .*v $", words.text):
        return "V"
    return (
        "A" if re.search(r" (?:CURRENT|i) (?:.* )?(?:[abcn]|(?:l|i) [123]) .*(?<= )a $", words.text) else ""
    )


def _take_meaning(words: _Words, unit: str) -> tuple[Meaning, bool] | None:
    """Return it, and whether nothing told voltage from current."""
    if (unbalance := _take_unbalance(words, unit)) is not None:
        return unbalance
    # The phase of a harmonic is its angle.
    is_angle = words.has("PHASE") and not words.has(r"PHASE (?:[1-3a-crstln]|APPARENT|[abc]n)|[a-c] PHASE")
    measure, order = _take_measure(words, unit)
    if measure in SPECTRA and is_angle:
        return None
    phase = _take_phase(words, measure)
    side = _take_side(words, unit, has_phase=phase is not None)
    if measure in SPECTRA and order is None:
        if not (number := words.take(r"\d+")):
            return None
        order = int(number[0])
    if measure == Measure.REACTIVE_POWER and phase:
        # Q1 is the fundamental's, which is what the table `power` holds.
        words.take("1")
    if (measure is None and not side) or side == "both":
        return None
    measure = measure or Measure.RMS
    if unit == "%r":
        measure, unit = Measure.THD_OF_RMS if measure == Measure.THD else measure, "%"
    if measure == Measure.HARMONIC and order == 0:
        measure, order = Measure.DC, None
    if phase == "total" and measure in (Measure.RMS, *SPECTRA):
        return None
    implied = (
        "current" if measure in (Measure.TDD, Measure.K_FACTOR) else "voltage" if measure in FLICKER else ""
    )
    if not _suits(unit, measure, side or implied):
        return None
    is_assumed = not (side or implied or measure in _SIDELESS)
    side = "" if measure in _SIDELESS else side or implied or "voltage"
    phase = None if phase == "total" or measure == Measure.FREQUENCY else phase
    return Meaning(measure=measure, side=side, phase=phase, order=order, unit=unit), is_assumed


def _take_unbalance(words: _Words, unit: str) -> tuple[Meaning, bool] | None:
    quotient = words.take(r"([uvi]) ([02]) \1 1", r"\1 \2")
    sequence = words.has("NEGATIVE|ZERO") and (unit == "%" or words.has("POSITIVE"))
    # IEC 61000-4-30 writes the two unbalances as u2 and u0.
    symbol = unit == "%" and re.fullmatch(" [ui] [02] (?:TOTAL )?", words.text)
    if not (words.take_all("UNBALANCE") or quotient or sequence or symbol):
        return None
    is_zero = words.take_all("ZERO|z|0")
    is_current = words.take_all("CURRENT|i|a|an") or unit in ("A", "kA")
    is_voltage = words.take_all("VOLTAGE|v") or (words.has("u") and not is_current)
    words.take_all("u|NEGATIVE|POSITIVE|TOTAL|n|2")
    measure = UNBALANCES[is_zero]
    if unit not in ("", "%", "pu") or (is_current and is_voltage):
        words.text += "OTHER "
    meaning = Meaning(measure=measure, side="current" if is_current else "voltage", unit=unit)
    return meaning, not (is_current or is_voltage)


def _take_measure(words: _Words, unit: str) -> tuple[Measure | None, int | None]:
    """None for the measure where no word names one: a voltage or a current is then its RMS."""
    # Beside a voltage or a current, S is the second of R, S and T.
    if not words.has("POWER") and words.has("VOLTAGE|CURRENT|[uvi]|THD|PST|PLT|PHASE") and unit[-2:] != "VA":
        words.take("APPARENT", "s")
    # With an order, as in `harmonic distortion 5`, it is that order's.
    if words.take_all("DISTORTION") and not re.search(r"(?<! [luvi])(?<!PHASE) \d", words.text):
        words.text += "" if words.has("THD|THD_OF_RMS|TDD") else "THD "
    for measure in _PLAIN_MEASURES:
        if measure.name in words.text and words.take_all(measure.name):
            words.take_all("HARMONIC" if measure in DISTINCT else "POWER_FACTOR")
            return measure, None
    if words.has("POWER") and words.has("FACTOR"):
        return Measure.POWER_FACTOR, None
    named = [each for each in POWERS if words.take_all(each.name.removesuffix("_POWER"))]
    if named := named or [each for base, each in _POWER_OF_UNIT.items() if unit.lstrip("kM") == base]:
        words.text += "" if len(named) == 1 else "OTHER "
        return named[0], None
    if unit == "Hz":
        return Measure.FREQUENCY, None
    return _take_order(words)


def _take_order(words: _Words) -> tuple[Measure | None, int | None]:
    for measure in reversed(SPECTRA):
        after = words.take(rf"{measure.name} (\d+)")
        if after or words.has(measure.name):
            words.take_all("HARMONIC|INTERHARMONIC")
            return measure, int(after[1]) if after else None
    if words.take("FUNDAMENTAL"):
        return Measure.HARMONIC, 1
    return None, None


def _take_phase(words: _Words, measure: Measure | None) -> str | None:
    between_lines = words.has("ll")
    phase = _numbered_phase(words, measure) or _lettered_phase(words)
    if phase is None and words.take("TOTAL"):
        return "total"
    return _TO_NEXT.get(phase or "", phase) if between_lines else phase


def _numbered_phase(words: _Words, measure: Measure | None) -> str | None:
    if found := words.take("l ([123]) l ([123])") or (measure is None and words.take("l ([123]) ([123])")):
        return _LINES.get(found[1] + found[2])
    number = f"({'|'.join(_NUMBERED)}){_EARTHED}"
    if found := words.take(f"(?:l|PHASE) {number}"):
        return _NUMBERED[found[1]]
    if words.has("TOTAL|[abc]n|[bc]|ab|bc|ca|PHASE a") or (measure in SPECTRA and words.has(r"a(?! \d)")):
        return None
    if found := words.take(f"([uvia]) {number}", r"\1"):
        return _NUMBERED[found[2]]
    found = words.take(number)
    return _NUMBERED[found[1]] if found else None


def _lettered_phase(words: _Words) -> str | None:
    for pair in ("a b", "b c", "c a"):
        if words.has("VOLTAGE|[uv]") and words.take(pair):
            return pair.replace(" ", "").upper()
    # A lone `a` comes last, since it may be the ampere.
    others = "|".join(each for each in _LETTERED if each not in ("a", "n"))
    found = (
        words.take(f"({others}){_EARTHED}")
        or words.take(f"(?<!a )(n){_EARTHED}")
        or words.take(f"(a){_EARTHED}")
    )
    return _LETTERED[found[1]] if found else None


def _take_side(words: _Words, unit: str, *, has_phase: bool) -> str:
    """Return `voltage`, `current`, `both` or nothing."""
    is_voltage = words.take_all("VOLTAGE|u|v") or unit in ("V", "kV", "mV")
    is_current = words.take_all("CURRENT|i") or unit in ("A", "kA", "mA")
    if has_phase and not is_voltage:
        is_current |= words.take_all("a")
    return (
        "both" if is_voltage and is_current else "voltage" if is_voltage else "current" if is_current else ""
    )


def _suits(unit: str, measure: Measure, side: str) -> bool:
    own = ("A", "kA", "mA") if side == "current" else ("V", "kV", "mV")
    if unit == OF_NOMINAL:
        return side != "current" and measure in (*SPECTRA, Measure.THD)
    if measure in POWERS:
        # Meters mix up the three, but not with anything else.
        return not side and (not unit or unit.lstrip("kM") in _POWER_OF_UNIT)
    if measure in (Measure.RMS, Measure.DC):
        return unit in ("", *own)
    if measure in FLICKER:
        return side == "voltage" and unit in ("", "pu")
    if measure == Measure.FREQUENCY:
        return unit in ("", "Hz")
    return unit in ("", "%", "pu") or (unit in own and measure in (*SPECTRA, Measure.THD))
