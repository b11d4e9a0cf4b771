"""How far a week has been read, so that a new file does not cost reading all that came before it.

A bookmark is all that the judge had gathered before some input. It only saves time: one that is damaged, or
of other inputs, limits or code, is not used.
"""

from __future__ import annotations

import hashlib
import io
import pickle
import sys
import zlib
from collections.abc import Mapping
from contextlib import suppress
from enum import Enum
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from harmonix.analyses.base import revision_of
from harmonix.analyses.meter.pieces import REACH_BACK_S
from harmonix.compliance.inputs import Metered
from harmonix.compliance.periods import SLACK_S, Week
from harmonix.compliance.settings import CheckSettings
from harmonix.standards.limits import Profile
from harmonix.standards.quantities import HARMONICS_OF
from harmonix.version import VERSION

# A full week's bookmark has tens of MB, so it is not written anew for fewer inputs. Our choice.
_MIN_STEP = 16
_CONTAINERS = {
    *(("collections", name) for name in ("Counter", "defaultdict")),
    *(("builtins", name) for name in ("dict", "list", "float")),
    ("functools", "partial"),
}
_OUR_MODULES = ("harmonix.compliance.", "harmonix.standards.limits")


class Bookmark:
    """The file `path` holds one, of whichever week saved last."""

    def __init__(
        self, path: Path, week: Week, profile: Profile, settings: CheckSettings, *, may_move: bool
    ) -> None:
        self._path, self._week, self._may_move = path, week, may_move
        self._terms = repr([_code_checksum(), revision_of("check"), profile, settings, week.first_s])
        shared = [week, profile, settings, *profile.clauses.values()]
        shared += [*HARMONICS_OF.values(), *(each.quantity for each in profile.clauses.values())]
        self._shared = [*shared, *week.inputs]
        """What a bookmark names and does not hold. The week's end and its later inputs are then today's."""
        self._ends_s = np.maximum.accumulate([each.spans[-1][1] for each in week.inputs])
        self._resumed = 0

    @cached_property
    def _settled(self) -> int:
        """How many of the first inputs a file that comes next cannot change."""
        # Logs lend each other their orders, earlier or later.
        if any(each.is_logged for each in self._week.inputs):
            return 0
        return int(self._ends_s.searchsorted(self._week.last_s - REACH_BACK_S))

    def resume(self) -> tuple[int, Any] | None:
        """How many inputs have been read, and what was saved then."""
        with suppress(OSError, ValueError, pickle.UnpicklingError), self._path.open("rb") as file:
            count, key, checksum = file.readline(100).decode().split()
            if 0 < int(count) <= self._settled and key == self._key(int(count)):
                content = file.read()
                if zlib.crc32(content) == int(checksum):
                    state = _Loader(content, self._shared).load()
                    self._resumed = int(count)
                    return self._resumed, state
        return None

    def offer(self, count: int, state: object) -> None:
        """Save what has been gathered from the first `count` inputs, if this is the place."""
        if not self._may_move or count != self._settled or count < self._resumed + _MIN_STEP:
            return
        buffer = io.BytesIO()
        _Saver(buffer, self._shared).dump(state)
        heading = f"{count} {self._key(count)} {zlib.crc32(buffer.getbuffer())}\n"
        try:
            self._path.parent.mkdir(exist_ok=True)
            with self._path.open("wb") as file:
                file.writelines([heading.encode(), buffer.getbuffer()])
        except OSError:
            # The room is better left to results.
            with suppress(OSError):
                self._path.unlink()

    def _key(self, count: int) -> str:
        inputs, starts_s = self._week.inputs[:count], self._week.starts_s[count:]
        # An input's values are kept for comparing if a later one opens among them.
        overlapping_s = starts_s[starts_s < self._ends_s[count - 1] + SLACK_S].tolist()
        text = "\n".join([VERSION, self._terms, repr(overlapping_s), *map(_state_of, inputs)])
        return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()


def _state_of(metered: Metered) -> str:
    return f"{metered.recording} {metered.fingerprint} {metered.thinned_until_s}"


@cache
def _code_checksum() -> int:
    """What is saved has the shape of this package's classes, which may change within a version."""
    return zlib.crc32(b"".join(each.read_bytes() for each in sorted(Path(__file__).parent.rglob("*.py"))))


def _shared(place: int) -> object:
    """A name in bookmarks, which `_Loader` binds to its own list."""
    raise pickle.UnpicklingError(f"nothing is shared at {place}")


def _array(dtype: str, shape: tuple[int, ...], content: bytes) -> object:
    values = np.frombuffer(content, dtype).reshape(shape)
    return values.copy() if shape else values[()]


class _Saver(pickle.Pickler):
    def __init__(self, file: io.BytesIO, shared: list[Any]) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._places: Mapping[int, int] = {id(each): place for place, each in enumerate(shared)}

    def reducer_override(self, value: Any) -> Any:
        if id(value) in self._places:
            return _shared, (self._places[id(value)],)
        if isinstance(value, np.ndarray | np.generic):
            return _array, (value.dtype.str, value.shape, value.tobytes())
        return (type(value), (value.value,)) if isinstance(value, Enum) else NotImplemented


class _Loader(pickle.Unpickler):
    """A results folder may be another's, so it can name only containers and the judge's own classes."""

    def __init__(self, content: bytes, shared: list[Any]) -> None:
        super().__init__(io.BytesIO(content))
        self._makers = {_shared.__name__: shared.__getitem__, _array.__name__: _array}

    def find_class(self, module: str, name: str) -> Any:
        if module == __name__ and name in self._makers:
            return self._makers[name]
        found = vars(sys.modules[module]).get(name) if module in sys.modules else None
        is_ours = isinstance(found, type) and found.__module__.startswith(_OUR_MODULES)
        if (module, name) in _CONTAINERS or (is_ours and found.__module__ != __name__):
            return found
        raise pickle.UnpicklingError(f"{module}.{name} has no place in a bookmark")
