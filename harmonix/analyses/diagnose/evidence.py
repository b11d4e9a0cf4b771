"""The sentence that names a family's likely cause, and says what points to it."""

from __future__ import annotations

import math

from harmonix.analyses.diagnose.causes import SLIP_HZ, is_usual_carrier
from harmonix.analyses.diagnose.emissions import CircuitSpectrum, Emission
from harmonix.analyses.diagnose.families import Family, strength
from harmonix.dsp.mains import is_grid_frequency
from harmonix.formatting import counted, listed, percent
from harmonix.standards.flicker import sinusoidal_severity, usual_lamp

_WHERE = {"load": " on the load side", "supply": " on the supply side", "undecided": ""}
_BRIDGES = {2: "single-phase", 6: "six-pulse", 12: "twelve-pulse", 18: "18-pulse", 24: "24-pulse"}
# An inverter's direct current ripples at this multiple of its output frequency.
_RIPPLE_MULTIPLE = 6
_FLICKER_HARMONICS = 15
# Ripple-control carriers that lie on an order of a 50 Hz grid, and how far the grid may move that order.
_CARRIERS_ON_ORDERS_HZ, _ORDER_DRIFT = (750, 1050, 1350), 0.004


def evidence(family: Family, spectrum: CircuitSpectrum, fundamental: Emission) -> str:
    where, offset_hz = _WHERE[family.side], family.offset_hz
    lines = listed(f"{each.frequency_hz:.1f}" for each in family.leading) + " Hz"
    first = family.leading[0] if family.leading else max(family.members, key=strength)
    if family.cause == "rectifier":
        text = _rectifier(family, where)
        if not is_grid_frequency(spectrum.fundamental_hz):
            text = (
                f"Possibly{text.removeprefix('Likely')} But {spectrum.fundamental_hz:.3g} Hz is no public "
                "grid's: on a drive's output, the inverter or the motor's iron makes such orders."
            )
        elif family.in_current and math.isnan(fundamental.voltage_rms):
            text += " Capacitors that draw the supply's harmonics can look the same."
    elif family.cause == "drive":
        bridge = f"{_BRIDGES[family.pulses]} " if family.pulses else ""
        more = (
            " go with the harmonics of a bridge"
            if any(each.order for each in family.members)
            else ", and more about a bridge's orders"
        )
        text = (
            f"Likely a {bridge}drive{where}, with its DC link rippling at {offset_hz:.1f} Hz: side bands at "
            f"{lines}{more}. If the ripple is six times its output frequency, that is "
            f"{offset_hz / _RIPPLE_MULTIPLE:.1f} Hz."
        )
    elif family.cause == "modulation":
        text = f"Likely equipment{where} whose power swings at {offset_hz:.3g} Hz: side bands at {lines}."
        if offset_hz > spectrum.fundamental_hz:
            text += " So fast a swing suggests a motor's slots or brushes, or an active rectifier."
        elif offset_hz <= SLIP_HZ:
            slip_pct = 50 * offset_hz / spectrum.fundamental_hz
            text += f" A motor with a damaged rotor would do the same at {slip_pct:.2g} % slip."
        text += _flicker(family, spectrum, fundamental)
    elif family.cause == "signalling":
        is_burst = first.behaviour == "bursts"
        kind = "ripple control" if is_burst or is_usual_carrier(first.frequency_hz) else "a signal"
        text = (
            f"Likely {kind}{where}: a lone tone at {lines}, {'in bursts' if is_burst else first.behaviour}."
        )
        if products := len(family.members) - 1:
            text += f" Its products make {counted(products, 'more line')}."
    elif family.cause == "switching":
        carrier_hz = sum(each.frequency_hz for each in family.leading) / 2
        text = (
            f"Likely a converter{where} that switches at {carrier_hz:.0f} Hz, or half that: side bands at "
            f"{lines}."
        )
    elif family.cause == "subsynchronous":
        what = "an unequal or changing pair" if len(family.leading) > 1 else "a lone line"
        behaviour = max(family.leading, key=strength).behaviour
        text = f"Possibly a subsynchronous oscillation{where}: {what} at {lines}, {behaviour}."
        text += _flicker(family, spectrum, fundamental)
    else:
        text = _unknown(family, first, where)
    return text


def _unknown(family: Family, largest: Emission, where: str) -> str:
    name = f"order {largest.order}" if largest.order else f"the line at {largest.frequency_hz:.1f} Hz"
    if len(family.members) > 1:
        count = counted(len(family.members), "harmonic" if largest.order else "interharmonic")
        text = f"No known pattern fits {count}{where}: the largest is {name}."
    else:
        text = f"No known pattern fits {name}{where}."
    for carrier_hz in _CARRIERS_ON_ORDERS_HZ:
        if family.side != "load" and math.isclose(largest.frequency_hz, carrier_hz, rel_tol=_ORDER_DRIFT):
            text += f" Some networks send ripple control at {carrier_hz} Hz."
    return text


def _rectifier(family: Family, where: str) -> str:
    bridge = _BRIDGES[family.pulses or 6]
    orders = listed(str(each.order) for each in family.leading)
    if not family.in_current:
        many = ", or of many single-phase ones" if family.pulses == 6 else ""
        return f"Likely rectifiers{where}: the voltage has the orders {orders} of {bridge} bridges{many}."
    other = " or a phase-controlled load" if family.pulses == 2 else ""
    first = family.leading[0]
    return (
        f"Likely a {bridge} rectifier{other}{where}: the current has its orders {orders}, with "
        f"{percent(first.current_pct)} % at order {first.order}."
    )


def _flicker(family: Family, spectrum: CircuitSpectrum, fundamental: Emission) -> str:
    """From the swing of the voltage's magnitude at the offset, and at its multiples that have a line."""
    if not fundamental.voltage_rms > 0 or family.offset_hz >= spectrum.fundamental_hz:
        return ""
    if not is_grid_frequency(spectrum.fundamental_hz):
        return ""
    offsets_hz = [
        abs(each.frequency_hz - spectrum.fundamental_hz) for each in family.members if each.multiple < 2
    ]
    multiples = {round(each / family.offset_hz) for each in offsets_hz} & set(range(1, _FLICKER_HARMONICS))
    grid_hz = 50 if spectrum.fundamental_hz < 55 else 60
    lamp = usual_lamp(fundamental.voltage_rms, grid_hz)
    swings_hz = [multiple * family.offset_hz for multiple in multiples]
    pst = math.hypot(
        *(sinusoidal_severity(each, spectrum.voltage_change_pct(each), lamp, grid_hz) for each in swings_hz)
    )
    return f" If it lasts, it gives flicker of about Pst {pst:.2f}."
