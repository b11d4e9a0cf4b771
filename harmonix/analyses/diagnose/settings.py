"""What `diagnose` computes."""

from __future__ import annotations

from dataclasses import dataclass

from harmonix.analyses.meter.settings import MeterSettings
from harmonix.settings import set_field, settle_range


@dataclass(frozen=True, kw_only=True)
class DiagnoseSettings:
    """What `diagnose` computes. The fields are the command's options.

    Parameters
    ----------
    circuit : str, pair of name lists, or a sequence of them, optional
        Which voltages go with which currents, each in phase order, as in `MeterSettings`.
    start, end : float or timedelta, optional
        The span to diagnose, from the first sample [s]. By default the whole recording.

    Raises
    ------
    SettingsError
        If a value is not valid.
    """

    circuit: tuple[str, ...] = ()
    start: float | None = None
    end: float | None = None

    def __post_init__(self) -> None:
        set_field(self, "circuit", MeterSettings(circuit=self.circuit).circuit)
        settle_range(self)
