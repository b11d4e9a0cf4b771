"""What the headings of a table leave to its title or its sheet's name, and what is then still assumed."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from harmonix.formatting import listed, quoted
from harmonix.logs import UNBALANCES, Meaning, Measure
from harmonix.readers.logged.headings import Understanding, understand, words_known
from harmonix.readers.logged.words import plain, words_of
from harmonix.settings import NAME_OF

# Not the word of `5 min`, nor that of `Low voltage`.
_EXTREME = re.compile(r"ma[xk]|макс|minim|миним|(?:(?<!\d)(?<!\d[ _-])|(?<=l\d[ _-]))(?:min|мин)(?![uу])")
_PHASE = re.compile(r"(?:^| )((?:l|PHASE) (?:[123abc]|12|23|31))(?: |$)")


def under_titles(found: Sequence[Understanding], titles: Iterable[str]) -> list[Understanding]:
    """The nearest title comes first. It tells only what no heading does."""
    columns = list(found)
    for title in titles:
        words = words_of(title)
        own = [(x, x.meaning) for x in columns if x.meaning and x.meaning.measure != Measure.FLAG]
        sides = {each.lower() for each in words if each in ("VOLTAGE", "CURRENT")}
        stated = {meaning.side for each, meaning in own if not each.is_side_assumed} - {""}
        side = sides.pop() if len(sides) == 1 and stated <= sides else None
        statistic = phase = None
        # `Max-Planck-Strasse 1` is an address.
        if words_known(words):
            named = {"AVG", "MIN", "MAX"} & set(words)
            if (
                len(named) == 1
                and _EXTREME.search(plain(title))
                and not any(x.names_statistic for x, _ in own)
            ):
                statistic = named.pop().lower()
            if len(phases := _PHASE.findall(" ".join(words))) == 1 and not any(x.phase for _, x in own):
                probe = understand(f"U {phases[0]}").meaning
                phase = probe.phase if probe else None
        columns = [_told(each, side, statistic, phase) for each in columns]
    return columns


def _told(found: Understanding, side: str | None, statistic: str | None, phase: str | None) -> Understanding:
    if (meaning := found.meaning) is None or meaning.measure == Measure.FLAG:
        return found
    if side and found.is_side_assumed:
        meaning, found = replace(meaning, side=side), replace(found, is_side_assumed=False)
    if statistic:
        meaning, found = replace(meaning, statistic=statistic), replace(found, names_statistic=True)
    if phase and meaning.measure not in (Measure.FREQUENCY, *UNBALANCES):
        meaning = replace(meaning, phase=phase)
    return replace(found, meaning=meaning)


def assumptions(columns: Sequence[tuple[str, Understanding]]) -> Iterator[str]:
    """Warnings on the headings of one table that were read by a guess."""
    surest: dict[tuple[object, ...], tuple[str, Understanding, Meaning]] = {}
    for heading, found in sorted(columns, key=lambda each: each[1].doubt):
        if found.meaning and found.meaning.statistic == "avg":
            surest.setdefault(found.meaning.identity, (heading, found, found.meaning))
    remedy = f"if that is wrong, say what it holds in {NAME_OF.columns}"
    if odd := [each for each in surest.values() if each[1].passed_over]:
        words = dict.fromkeys(quoted(word) for _, found, _ in odd for word in found.passed_over)
        heading, _, meaning = odd[0]
        yield (
            f"{listed(words, 3)} in headings is not known, so {quoted(heading, 60)} is taken as the average "
            f"{meaning.label}; {remedy}"
        )
    sides = {meaning.side for _, found, meaning in surest.values() if not found.is_side_assumed}
    unsided = [
        heading
        for heading, found, meaning in surest.values()
        if found.is_side_assumed and meaning.side == "voltage" and meaning.measure not in UNBALANCES
    ]
    if unsided and sides - {""} != {"voltage"}:
        yield f"{quoted(unsided[0], 60)} names no voltage or current, and is taken as the voltage's; {remedy}"
