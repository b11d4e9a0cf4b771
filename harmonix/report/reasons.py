"""The reasons of `check` for a reader who has the page and no command line."""

from __future__ import annotations

import re

from harmonix.report import words

_UNITS = {"bus-voltage": "V", "nominal-voltage": "V", "demand-current": "A", "short-circuit-current": "A"}
_RATING = re.compile(rf"--({'|'.join(_UNITS)})(?: (\d[\d.e+]*))?")
# From a clause that tells what to type, to the end.
_REMEDY = re.compile(
    r"[:;.] (?:give |see --|run meter |--circuit |--channel "
    r"|[Ii]f (?:it is|they are) |[Cc]heck (?:its|their) ).*"
)


def without_advice(reason: str) -> str:
    """Keep the cause, drop the remedy, and call each rating by its name instead of its option."""
    if reason.startswith("give --"):
        lacking = [f"the {name.replace('-', ' ')}" for name, _ in _RATING.findall(reason)]
        return f"{words.listed(lacking)} {'was' if len(lacking) == 1 else 'were'} not stated"
    return _RATING.sub(_named, _REMEDY.sub("", re.sub(r" \(see --[a-z-]+\)", "", reason)))


def _named(match: re.Match[str]) -> str:
    article = "" if match.string[: match.start()].endswith(("this ", "one ")) else "the stated "
    return article + match[1].replace("-", " ") + (f" of {match[2]} {_UNITS[match[1]]}" if match[2] else "")
