"""One record for each quantity that limits can be set on.

A limits file, `check`, the terminal and the report know a quantity only through its record here.
"""

from __future__ import annotations

from dataclasses import dataclass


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
        Its unit if it is no percentage. Empty for a pure number.
    subject_column : str
        The column that names the channel, or the set of channels, that a value belongs to.
    intervals : tuple of str
        The intervals that it is judged on, the shortest first. A shorter one stands in for a longer one
        that is lacking, and is aggregated into it as the root of the mean square.
    by_short_circuit_ratio : bool
        Whether its limits may depend on Isc/IL.
    needs : str
        What a recording must hold to give it, for the reason when it does not.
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

    @property
    def has_orders(self) -> bool:
        """Whether it has a value for each harmonic order, besides its total."""
        return self.table == "harmonics"

    @property
    def symbol(self) -> str:
        """What follows a value or a limit: ``"%"``, or the unit."""
        return "%" if self.percent_of else self.unit


HARMONIC_VOLTAGE = JudgedQuantity(
    name="harmonic_voltage",
    measured_on="voltage",
    table="harmonics",
    column="subgroup_rms",
    label="THD",
    total="voltage_thd",
    percent_of=("fundamental", "rated voltage"),
)
HARMONIC_CURRENT = JudgedQuantity(
    name="harmonic_current",
    measured_on="current",
    table="harmonics",
    column="subgroup_rms",
    label="TDD",
    total="current_tdd",
    percent_of=("demand current",),
    by_short_circuit_ratio=True,
)

QUANTITIES = (
    HARMONIC_VOLTAGE,
    HARMONIC_CURRENT,
    JudgedQuantity(
        name="voltage_unbalance",
        measured_on="voltage",
        table="power",
        column="voltage_unbalance_pct",
        label="unbalance",
        percent_of=("positive sequence",),
        subject_column="voltages",
        needs="three live phases 120° apart, or two line voltages, that these limits apply to",
    ),
)
"""In the order of the findings. A side's harmonics come before its other quantities, which rest on them."""

QUANTITY_OF = {name: each for each in QUANTITIES for name in (each.name, each.total) if name}
"""By the `quantity` of a finding."""

HARMONICS_OF = {each.measured_on: each for each in QUANTITIES if each.has_orders}
"""By the `quantity` of a channel."""
