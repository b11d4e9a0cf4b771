"""What `analyze` computes."""

from __future__ import annotations

from dataclasses import dataclass

from harmonix.errors import SettingsError
from harmonix.estimators.table import ANALYZE_METHODS
from harmonix.recording import Recording
from harmonix.settings import NAME_OF, LengthLike, check_choice, settle_lengths, settle_range


@dataclass(frozen=True, kw_only=True)
class AnalyzeSettings:
    """What `analyze` computes. The fields are the command's options.

    Parameters
    ----------
    window : str, float or datetime.timedelta, optional
        The length of a window, such as ``"0.2s"``, ``"30ms"``, ``"10c"`` (nominal cycles) or ``"all"``.
        A number is in seconds. By default 10 cycles at 50 Hz and 12 at 60 Hz.
    hop : str, float or datetime.timedelta, optional
        From the start of one window to the next, in the same forms. By default the window's length.
    start, end : float or timedelta, optional
        The span to analyse, from the first sample [s]. By default the whole recording.
    method : {"mswf", "esprit", "esprit-qz", "music"}, default "mswf"
        What proposes the frequencies. The last three are slow, and serve as a second opinion.
    noise : Recording, optional
        For ``"music"`` only: a recording of the noise alone, at the signal's rate, with the signal's channel
        names or with one channel for all.

    Raises
    ------
    SettingsError
        If a value is not valid.
    """

    window: LengthLike | None = None
    hop: LengthLike | None = None
    start: float | None = None
    end: float | None = None
    method: str = "mswf"
    noise: Recording | None = None

    def __post_init__(self) -> None:
        settle_lengths(self)
        settle_range(self)
        check_choice("method", self.method, ANALYZE_METHODS)
        if self.noise is not None and not (isinstance(self.noise, Recording) and self.method == "music"):
            raise SettingsError(f"{NAME_OF.noise}: give a recording, and {NAME_OF.method} music with it")
