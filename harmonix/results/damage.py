"""The error for a stored file that is not as it was written."""

from __future__ import annotations

import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from harmonix.errors import ResultsError


class DamagedError(ResultsError):
    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(
            f"{path} cannot be read ({cause}). Run its input again. "
            "The next `harmonix batch` mends the folder, or `harmonix compact` where no batch keeps it."
        )
        self.path, self.cause = path, str(cause)

    def __reduce__(self) -> tuple[type, tuple[Path, str]]:
        return DamagedError, (self.path, self.cause)


@contextmanager
def naming_damage(path: Path, passing: type[Exception] | tuple[()] = ()) -> Iterator[None]:
    """A file that the system will not hand over, for a permission or a lost mount, is not damaged."""
    try:
        yield
    except passing:
        raise
    except MemoryError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno and not isinstance(error, FileNotFoundError):
            raise ResultsError(
                f"{path} cannot be read ({error.strerror}). Check its permissions and the mount."
            ) from error
        # Not imported, because an idle batch reads entries too.
        arrow = getattr(sys.modules.get("pyarrow"), "ArrowException", OSError)
        if isinstance(error, (OSError, EOFError, UnicodeError, zlib.error, arrow)):
            raise DamagedError(path, error) from error
        raise
