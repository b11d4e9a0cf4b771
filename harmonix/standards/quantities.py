"""One record for each quantity that limits can be set on.

A limits file, `check`, the terminal and the report know a quantity only through its record here.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class JudgedQuantity:
    """A quantity that `meter` stores and `check` can judge.

    Attributes
    ----------
    name : str
        Its table in a limits file, and its `quantity` in `findings`.
    measured_on : str
        ``"voltage"`` or ``"current"``.
    table, column : str
        Where `meter` stores it. A column of `harmonics` has a value for each order. Any other table needs
        the columns `interval`, `start_s` and `flagged`, and `duration_s` or `windows`.
    label : str
        What people call it, or its total where it has orders, such as ``"THD"``.
    total : str or None
        The `quantity` in `findings` of its total over the orders.
    percent_of : tuple of str
        What its limits may be percentages of, the default first. Empty if it is no percentage.
    unit : str
        Its unit where its limits are no percentages. Empty for a pure number, or if they always are.
    subject_column : str
        The column that names the channel, or the set of channels, that a value belongs to.
    intervals : tuple of str
        The intervals that it is judged on, the shortest first. A shorter one stands in for a longer one
        that is lacking, and is aggregated into it as the root of the mean square.
    by_short_circuit_ratio : bool
        Whether its limits may depend on Isc/IL.
    needs : str
        What a recording must hold to give it, for the reason when it does not.
    form : str
        How its values are ranked. ``"plain"``: as they are stored. ``"distortion"``: beside the fundamental,
        whose level tells whether the limits suit the channel. ``"bands"``: the highest of the 200 Hz bands.
        ``"range"``: against the `min` and `max` of each rule, and with its own way to aggregate.
    """

    name: str
    measured_on: str
    table: str
    column: str
    label: str
    total: str | None = None
    percent_of: tuple[str, ...] = ()
    unit: str = ""
    subject_column: str = "channel"
    intervals: tuple[str, ...] = ("200ms", "3s", "10min")
    by_short_circuit_ratio: bool = False
    needs: str = "a live channel"
    form: Literal["plain", "distortion", "bands", "range"] = "plain"

    @property
    def has_orders(self) -> bool:
        """Whether it has a value for each harmonic order, besides its total."""
        return self.table == "harmonics"


HARMONIC_VOLTAGE = JudgedQuantity(
    name="harmonic_voltage",
    measured_on="voltage",
    table="harmonics",
    column="subgroup_rms",
    label="THD",
    total="voltage_thd",
    percent_of=("fundamental", "rated voltage"),
    unit="V",
    form="distortion",
)
HARMONIC_CURRENT = JudgedQuantity(
    name="harmonic_current",
    measured_on="current",
    table="harmonics",
    column="subgroup_rms",
    label="TDD",
    total="current_tdd",
    percent_of=("demand current", "rated current"),
    unit="A",
    by_short_circuit_ratio=True,
    form="distortion",
)
CURRENT_TRD = JudgedQuantity(
    name="current_trd",
    measured_on="current",
    table="intervals",
    column="rms",
    label="TRD",
    percent_of=("rated current", "demand current"),
    unit="A",
    needs="a live current",
    form="distortion",
)
"""All of a current that is not its fundamental, as in IEEE 1547-2018."""
FREQUENCY = JudgedQuantity(
    name="frequency",
    measured_on="voltage",
    table="frequency",
    column="frequency_hz",
    label="frequency",
    percent_of=("nominal frequency",),
    unit="Hz",
    intervals=("10s",),
    needs="10 s values of a voltage's frequency",
    form="range",
)
VOLTAGE_VARIATIONS = JudgedQuantity(
    name="voltage_variations",
    measured_on="voltage",
    table="intervals",
    column="rms",
    label="RMS",
    percent_of=("nominal voltage",),
    unit="V",
    intervals=("10min",),
    needs="10-minute values of a voltage's RMS, or shorter ones",
    form="range",
)
FLICKER = JudgedQuantity(
    name="flicker",
    measured_on="voltage",
    table="flicker",
    column="pst",
    label="flicker",
    intervals=("10min", "2h"),
    needs="a voltage's Pst, which a low sample rate or frequent missing samples prevent",
    form="range",
)
RAPID_CHANGES = JudgedQuantity(
    name="rapid_voltage_changes",
    measured_on="voltage",
    table="rvc",
    column="max_change_pct",
    label="rapid change",
    percent_of=("reference voltage",),
    intervals=("rvc",),
    needs="a voltage's waveform",
    form="range",
)

_THREE_PHASES = "three live phases 120° apart"

QUANTITIES = (
    HARMONIC_VOLTAGE,
    HARMONIC_CURRENT,
    CURRENT_TRD,
    JudgedQuantity(
        name="voltage_unbalance",
        measured_on="voltage",
        table="power",
        column="voltage_unbalance_pct",
        label="unbalance",
        percent_of=("positive sequence",),
        subject_column="voltages",
        needs=f"{_THREE_PHASES}, or two line voltages, that these limits apply to",
    ),
    JudgedQuantity(
        name="zero_sequence_unbalance",
        measured_on="voltage",
        table="power",
        column="zero_sequence_pct",
        label="zero sequence",
        percent_of=("positive sequence",),
        subject_column="voltages",
        needs=f"{_THREE_PHASES}, measured to neutral, that these limits apply to",
    ),
    JudgedQuantity(
        name="mains_signalling",
        measured_on="voltage",
        table="intervals",
        column="signalling_rms",
        label="signalling",
        percent_of=("fundamental", "rated voltage"),
        unit="V",
        needs="a voltage that was metered with its signalling frequency",
        form="distortion",
    ),
    JudgedQuantity(
        name="voltage_bands",
        measured_on="voltage",
        table="bands",
        column="rms",
        label="200 Hz band",
        unit="V",
        needs="a voltage whose sample rate carries 2.2 kHz or more",
        form="bands",
    ),
    FREQUENCY,
    VOLTAGE_VARIATIONS,
    FLICKER,
    RAPID_CHANGES,
)
"""In the order of the findings. A side's harmonics come before its other quantities, which rest on them."""

QUANTITY_OF = {name: each for each in QUANTITIES for name in (each.name, each.total) if name}
"""By the `quantity` of a finding."""

HARMONICS_OF = {each.measured_on: each for each in QUANTITIES if each.has_orders}
"""By the `quantity` of a channel."""
