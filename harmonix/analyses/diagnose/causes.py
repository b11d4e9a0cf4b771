"""Grouping a circuit's components into families, and naming the likely cause of each.

A rectifier moves whatever reaches it by even multiples of the fundamental. So all that one cause makes,
directly or by mixing, lies at one offset from the odd orders, or at a multiple of that offset.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import combinations, product

from harmonix.analyses.diagnose.emissions import BURST_BAND_HZ, Emission
from harmonix.analyses.diagnose.families import Family, severity, strength, total_pct
from harmonix.analyses.diagnose.rectifiers import MIN_HARMONICS_PCT, find_rectifiers
from harmonix.analyses.diagnose.sides import common_side, may_be_pickup, outruns_voltage
from harmonix.dsp.mains import is_grid_frequency

# The limits here are the project's own choices, held by benchmarks/diagnose_accuracy.py and by
# tests/analyses/diagnose/. Interharmonics that add up to less than this need no cause.
_MIN_NAMED_PCT = {"voltage": 0.05, "current": 0.3}
_MIN_UNKNOWN_PCT = {"voltage": 0.1, "current": 1.0}
# Two frequencies agree within this, and within this many of their deviations, up to a limit.
_MATCH_HZ, _MATCH_SD, _MAX_MATCH_HZ = 0.1, 2.0, 1.0
# Two side bands are a pair if the smaller has this share of the larger, and this of the largest line.
_BALANCE, _MIN_PAIR_SHARE = 0.5, 0.25
# A product of a higher order, or of two causes, has at most this share of what made it.
_MAX_PRODUCT_SHARE = 0.5
# An inverter's ripple, at six times its output frequency, lies in this range. A slower swing is its load's.
_RIPPLE_HZ = (25.0, 1000.0)
# A bridge's side bands at order h are 1/h of those at the fundamental. They must have this share of that.
_MIN_BRIDGE_SHARE = 0.4
SLIP_HZ = 5.0
"""A motor's side bands, at twice its slip frequency, lie within this of the fundamental."""
_SIGNAL_HZ, _MIN_SWITCHING_ORDER = (100.0, 3000.0), 20
# In fewer cycles, a window of `analyze`, frequencies are too rough to tell a swing or a tone by.
_MIN_CYCLES = 9.5
# A steady line below the fundamental, with no mirror, is an oscillation from this strength.
_MIN_LONE_STRENGTH = 0.5
# A steady tone at no usual carrier is a signal from this level. Below it, it may as well be an alias.
_MIN_SIGNAL_PCT = 0.25
# A line this near an order is that harmonic's own fluctuation. No receiver could tell a signal from it.
_BESIDE_ORDER_HZ = 2.0
# Carriers that are in wide use for ripple control. The list is not complete.
_CARRIERS_HZ = (
    167,
    175,
    183.3,
    188,
    190,
    194,
    206,
    210,
    216.7,
    228,
    232,
    267,
    270,
    283.3,
    316.7,
    383.3,
    425,
    492,
    1042,
)


def find_families(
    emissions: list[Emission], fundamental_hz: float, duration_s: float, *, may_tell_side: bool
) -> list[Family]:
    """Worst first. `emissions` are without the fundamental."""
    harmonics = [each for each in emissions if each.order]
    rectifiers = find_rectifiers(harmonics, may_tell_side=may_tell_side)
    grouping = _Grouping(fundamental_hz, rectifiers, may_tell_side)
    named = grouping.families([each for each in emissions if not each.order])
    named = [each for each in named if each.cause != "unknown" and _reaches(each.members, _MIN_NAMED_PCT)]
    if duration_s * fundamental_hz < _MIN_CYCLES:
        named = [each for each in named if each.cause == "switching"]
    for drive in (each for each in named if each.cause == "drive"):
        if bridge := next((each for each in rectifiers if _may_share_side(each, drive)), None):
            rectifiers.remove(bridge)
            drive.members, drive.pulses = drive.members + bridge.members, bridge.pulses
    named += rectifiers
    # A carrier that is a multiple of the fundamental puts its side bands on orders.
    high = [each for each in _unclaimed(harmonics, named) if each.multiple > _MIN_SWITCHING_ORDER]
    if high and (locked := grouping.switching(high)) and _reaches(locked.leading, _MIN_UNKNOWN_PCT):
        others = [each for each in harmonics if each.multiple > _MIN_SWITCHING_ORDER / 2]
        largest = max((strength(each) for each in others if each not in locked.leading), default=0.0)
        # The tail of a distorted wave has such pairs too, but they do not stand out from it.
        if largest < _BALANCE * min(map(strength, locked.leading)):
            named.append(locked)
    rest = _unclaimed(emissions, named)
    for line in rest:
        if not line.order and may_be_pickup(line):
            line.side = "undecided"
    for is_harmonic, side in product((True, False), ("load", "supply", "undecided")):
        members = [each for each in rest if bool(each.order) == is_harmonic and each.side == side]
        if _reaches(members, MIN_HARMONICS_PCT if is_harmonic else _MIN_UNKNOWN_PCT):
            in_current = severity(total_pct(members, in_current=True), "current") > total_pct(
                members, in_current=False
            )
            named.append(Family(cause="unknown", side=side, members=members, in_current=in_current))
    return sorted(named, key=lambda each: -severity(each.level_pct, each.level_of))


def is_usual_carrier(frequency_hz: float) -> bool:
    return any(abs(frequency_hz - each) < 0.5 for each in _CARRIERS_HZ)


def _unclaimed(emissions: list[Emission], families: list[Family]) -> list[Emission]:
    claimed = {member for each in families for member in each.members}
    return [each for each in emissions if each not in claimed]


def _reaches(members: list[Emission], least_pct: dict[str, float]) -> bool:
    return any(total_pct(members, in_current=name == "current") >= pct for name, pct in least_pct.items())


def _may_share_side(one: Family, other: Family) -> bool:
    return one.side == other.side or (
        "undecided" in (one.side, other.side) and one.in_current == other.in_current
    )


def _tolerance_hz(*lines: Emission) -> float:
    spread_hz = math.hypot(*(each.spread_hz for each in lines))
    gliding_hz = sum(each.spread_hz for each in lines if each.behaviour == "gliding")
    return max(min(_MATCH_HZ + _MATCH_SD * spread_hz, _MAX_MATCH_HZ), gliding_hz / 2)


def _source_pct(line: Emission, in_current: bool) -> float:
    """In proportion to the current of its source. A voltage is divided by a mostly inductive impedance."""
    return line.current_pct if in_current else line.voltage_pct / math.hypot(0.3, line.multiple)


@dataclass(frozen=True)
class _Grouping:
    fundamental_hz: float
    rectifiers: list[Family]
    may_tell_side: bool

    def families(self, lines: list[Emission]) -> list[Family]:
        found: list[Family] = []
        left = sorted(lines, key=strength, reverse=True)
        while left:
            root = left[0]
            if parent := self._parent(root, found):
                parent.members.append(left.pop(0))
                continue
            offset_hz = root.frequency_hz - self.fundamental_hz
            kin = [each for each in left if self._miss_hz(each, offset_hz) < _tolerance_hz(each, root)]
            family = self._named(root, kin)
            if self.may_tell_side:
                family.side = self._side(family)
            if family.cause != "drive" and (pulsed := self._pulsed_parent(root, found)):
                pulsed.members += kin
            else:
                found.append(family)
            left = [each for each in left if each not in kin]
        return found

    def _miss_hz(self, line: Emission, offset_hz: float) -> float:
        """How far a line is from lying at this offset from an odd order."""
        from_order_hz = line.frequency_hz - self.fundamental_hz
        return min(
            abs(math.remainder(from_order_hz + sign * offset_hz, 2 * self.fundamental_hz)) for sign in (-1, 1)
        )

    def _parent(self, line: Emission, families: list[Family]) -> Family | None:
        """The family of which this line is a higher product, alone or with another family."""
        stronger = [
            each
            for each in families
            if each.cause != "unknown"
            and strength(line) < _MAX_PRODUCT_SHARE * max(map(strength, each.members))
        ]
        for family in stronger:
            surest = min(family.leading, key=lambda each: each.spread_hz)
            offset_hz = surest.frequency_hz - self.fundamental_hz
            multiples = range(2, 16 if family.cause == "modulation" else 4)
            sizes = [max(map(strength, family.members)) * 2 / multiple for multiple in multiples]
            for multiple, size in zip(multiples, sizes, strict=True):
                if strength(line) < size and self._miss_hz(line, multiple * offset_hz) < _tolerance_hz(
                    line, *[surest] * multiple
                ):
                    return family
        for one, other in combinations(stronger, 2):
            first, second = one.leading[0], other.leading[0]
            offsets_hz = [each.frequency_hz - self.fundamental_hz for each in (first, second)]
            if min(
                self._miss_hz(line, offsets_hz[0] + sign * offsets_hz[1]) for sign in (-1, 1)
            ) < _tolerance_hz(line, first, second):
                return one
        return None

    def _pulsed_parent(self, line: Emission, families: list[Family]) -> Family | None:
        """Bursts have a spectrum of their own about each of their lines."""
        for family in families:
            tone = family.leading[0]
            is_near = self._miss_hz(line, tone.frequency_hz - self.fundamental_hz) < BURST_BAND_HZ
            is_weaker = strength(line) < _MAX_PRODUCT_SHARE * strength(tone)
            if tone.behaviour == "bursts" and is_near and is_weaker and line.multiple > 2:
                return family
        return None

    def _named(self, root: Emission, kin: list[Emission]) -> Family:
        in_current = math.isnan(root.voltage_rms) or (root.side != "supply" and root.admittance_pu > 1)
        in_current = in_current or root.side == "load" or root.voltage_rms == 0
        family = Family(cause="unknown", members=kin, leading=[root], in_current=in_current)
        pairs = [(low, high) for low, high in product(kin, kin) if self._are_mirrored(low, high)]
        largest = max(_source_pct(each, in_current) for each in kin)
        balanced = [
            pair
            for pair in pairs
            if self._is_balanced(*pair, in_current)
            and _source_pct(pair[1], in_current) >= _MIN_PAIR_SHARE * largest
        ]
        is_growing = root.behaviour in ("growing", "decaying") and root.multiple < 2
        if balanced and not (
            root.behaviour == "bursts" and root.frequency_hz > _SIGNAL_HZ[0] and root.side == "supply"
        ):
            pair = max(balanced, key=lambda pair: min(_source_pct(each, in_current) for each in pair))
            family.leading, family.offset_hz = list(pair), pair[1].frequency_hz - self.fundamental_hz
            is_unstable = is_growing and SLIP_HZ < family.offset_hz < self.fundamental_hz
            family.cause = (
                "subsynchronous" if is_unstable else "drive" if self._is_drive(family) else "modulation"
            )
            return family
        if switching := self.switching(kin):
            return switching
        mirrored = next((list(pair) for pair in pairs if root in pair), None)
        offset_hz = abs(root.frequency_hz - self.fundamental_hz)
        if root.multiple < 2 and root.sequence not in ("negative", "zero"):
            is_marked = root.behaviour == "growing" or strength(root) > _MIN_LONE_STRENGTH
            is_pair = mirrored and mirrored[1].multiple < 2
            if is_pair or (root.multiple < 1 and offset_hz > SLIP_HZ and is_marked):
                family.cause = "subsynchronous" if offset_hz > SLIP_HZ else "modulation"
                family.leading, family.offset_hz = mirrored if mirrored and is_pair else [root], offset_hz
        elif (
            is_grid_frequency(self.fundamental_hz)
            and _SIGNAL_HZ[0] <= root.frequency_hz <= _SIGNAL_HZ[1]
            and abs(math.remainder(root.frequency_hz, self.fundamental_hz)) > _BESIDE_ORDER_HZ
            and (
                (root.side == "supply" and root.voltage_pct > _MIN_SIGNAL_PCT)
                or root.behaviour == "bursts"
                or is_usual_carrier(root.frequency_hz)
            )
        ):
            family.cause = "signalling"
            # A signal is sent as a voltage, whatever current the capacitors draw from it.
            family.in_current = not root.voltage_rms > 0
        return family

    def _are_mirrored(self, low: Emission, high: Emission) -> bool:
        """Whether they lie at f1 - d and f1 + d. Beyond zero, the lower one turns the other way."""
        signed_hz = 2 * self.fundamental_hz - high.frequency_hz
        if high.multiple <= 1 or high.frequency_hz - self.fundamental_hz > _RIPPLE_HZ[1] or low is high:
            return False
        # Beyond zero, any two lines about odd orders would pair up, so the sequences must be a bridge's.
        if signed_hz < 0 and not {low.sequence, high.sequence}.isdisjoint(("mixed", "zero")):
            return False
        turns_right = high.sequence != "negative" and low.sequence != (
            "negative" if signed_hz > 0 else "positive"
        )
        return turns_right and abs(low.frequency_hz - abs(signed_hz)) < _tolerance_hz(low, high)

    def _is_balanced(self, low: Emission, high: Emission, in_current: bool) -> bool:
        if {low.side, high.side} == {"load", "supply"}:
            return False
        if in_current:
            return _BALANCE * high.current_pct <= low.current_pct <= high.current_pct / _BALANCE
        # Equal currents make equal voltages across a resistance, and across a coil those of their
        # frequencies.
        return (
            _BALANCE * high.voltage_pct * low.multiple / high.multiple
            <= low.voltage_pct
            <= high.voltage_pct / _BALANCE
        )

    def _is_drive(self, family: Family) -> bool:
        if family.offset_hz < _RIPPLE_HZ[0]:
            return False
        family.pulses = self._pulses(family)
        # No machine swings as fast as the mains, so a bridge on the same side is enough.
        has_bridge = any(each.side == common_side(family.leading) for each in self.rectifiers)
        return bool(family.pulses) or (family.offset_hz > self.fundamental_hz and has_bridge)

    def _pulses(self, family: Family) -> int | None:
        """Of the bridge whose harmonics carry the side bands too, as they do if its current ripples."""
        side = common_side(family.leading)
        depth = min(_source_pct(each, family.in_current) for each in family.leading)
        for pulses in (6, 12, 18, 24):
            orders = (pulses - 1, pulses + 1)
            bands = {
                each
                for order, sign, each in product(orders, (-1, 1), family.members)
                if abs(each.frequency_hz - abs(order * self.fundamental_hz + sign * family.offset_hz))
                < _MAX_MATCH_HZ
                and {each.side, side} != {"load", "supply"}
                and order * _source_pct(each, family.in_current) > _MIN_BRIDGE_SHARE * depth
            }
            if len(bands.difference(family.leading)) >= 2:
                return pulses
        return None

    def switching(self, lines: list[Emission]) -> Family | None:
        """Pulse-width modulation gives two like lines, at its carrier ± f1 or ± 2·f1, above the rest."""
        root = max(lines, key=strength)
        for other, multiple in product(sorted(lines, key=strength, reverse=True)[1:3], (2, 1)):
            apart_hz, offset_hz = abs(other.frequency_hz - root.frequency_hz), multiple * self.fundamental_hz
            if (
                min(root.multiple, other.multiple) > _MIN_SWITCHING_ORDER
                and abs(apart_hz - 2 * offset_hz) < _tolerance_hz(root, other)
                and strength(other) > _BALANCE * strength(root)
                # Odd orders are a rectifier's, whatever their spacing.
                and not (root.order and root.order % 2 and multiple == 1)
            ):
                pair = sorted([root, other], key=lambda each: each.frequency_hz)
                in_current = not root.admittance_pu < 1 and math.isfinite(root.current_rms)
                return Family(
                    cause="switching",
                    side=common_side(pair),
                    members=lines,
                    leading=pair,
                    offset_hz=offset_hz,
                    in_current=in_current,
                )
        return None

    def _side(self, family: Family) -> str:
        if any(each.side != "undecided" for each in family.leading):
            return common_side(family.leading)
        return "load" if all(map(outruns_voltage, family.leading)) else "undecided"
