"""What `analyze` computes."""

from __future__ import annotations

from dataclasses import dataclass

from harmonix.errors import SettingsError
from harmonix.estimators.table import ANALYZE_METHODS
from harmonix.recording import Recording
from harmonix.settings import LengthLike, check_choice, check_range, settle_lengths


@dataclass(frozen=True, kw_only=True)
class AnalyzeSettings:
    """What `analyze` computes. The fields are the command's options."""

    window: LengthLike | None = None
    """Such as `0.2s`, `30ms`, `10c` or `all`. By default 10 cycles at 50 Hz and 12 at 60 Hz."""
    hop: LengthLike | None = None
    """From one window to the next. By default the window."""
    start: float | None = None
    """Seconds from the first sample."""
    end: float | None = None
    method: str = "mswf"
    """What proposes the lines: `mswf`, or the slow references `esprit`, `esprit-qz` and `music`."""
    noise: Recording | None = None
    """For `music`: a recording of the noise alone, at the signal's rate."""

    def __post_init__(self) -> None:
        settle_lengths(self)
        check_range(self.start, self.end)
        check_choice("method", self.method, ANALYZE_METHODS)
        if self.noise is not None and not (isinstance(self.noise, Recording) and self.method == "music"):
            raise SettingsError("--noise: give a recording, and --method music with it")
