"""The sentences on what `analyze` saw and did not see, which the terminal and the report share."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

from harmonix.analyses.analyze.persistence import InterharmonicFigures
from harmonix.analyses.analyze.summary import ChannelSummary
from harmonix.formatting import amount, listed, percent, range_text

# A residual is pointed out from this level, if it is also this share of the THD. Our own choice.
_LARGE_RESIDUAL_PCT, _LARGE_RESIDUAL_SHARE = 1.0, 0.25
_MAX_NAMES = 3

Labelled = Mapping[str, ChannelSummary]
"""Channels by the names under which they are shown."""


def level_text(level_pct: float) -> str:
    """An interharmonic's. A faint one gets a third decimal."""
    return percent(level_pct, max_decimals=3 if level_pct < 0.1 else 2)


def remarks(
    line: InterharmonicFigures, channel: ChannelSummary, time_text: Callable[[float, float], str]
) -> str:
    """How it behaves, and when it was there if only for a part of the record."""
    words = line.behaviour
    if words == "gliding":
        words += f" {line.lowest_hz:.1f}–{line.highest_hz:.1f} Hz"
    elif words in ("growing", "decaying") and math.isfinite(line.max_level_pct):
        words += f" {'to' if words == 'growing' else 'from'} {level_text(line.max_level_pct)} %"
    missed_s = line.start_s - channel.first_s + channel.last_s - line.end_s
    if line.behaviour == "bursts" or missed_s > max(
        (channel.last_s - channel.first_s) / 4, 1.5 * channel.window_s
    ):
        words += f", {time_text(line.start_s, line.end_s)}"
    return words


def bare_lines(channel: ChannelSummary, most: int) -> list[list[str]]:
    """The frequency, any order, and the RMS of the strongest lines of a channel with no fundamental."""
    lines = [(each.rms, each.frequency_hz, str(each.order)) for each in channel.bare_harmonics]
    lines += [(each.rms, each.frequency_hz, "") for each in channel.interharmonics]
    strongest = sorted(sorted(lines, reverse=True)[:most], key=lambda line: line[1])
    return [[f"{hertz:.2f}", order, amount(rms, channel.unit, digits=3)] for rms, hertz, order in strongest]


def limits_text(channels: Sequence[ChannelSummary]) -> str:
    """Such as `above 0.03 %, at 0.5 Hz or more from an order or line`. Format 1 holds no such figures."""
    figures = [each.figures for each in channels if each.figures]
    levels_pct = [each.detection_pct for each in figures if each.detection_pct is not None]
    resolutions_hz = [each.resolution_hz for each in figures if each.resolution_hz is not None]
    if not levels_pct or not resolutions_hz:
        return "above the noise, clear of the orders"
    level = range_text(*(_rounded_up(each(levels_pct)) for each in (min, max)))
    resolution = range_text(*(f"{each(resolutions_hz):g}" for each in (min, max)))
    # A brief tone or a ringing flags its windows, and is in no table.
    where = ", in the steady windows" if any("nonstationary" in each.flags for each in channels) else ""
    return f"above {level}\xa0%, at {resolution}\xa0Hz or more from an order or line{where}"


def _rounded_up(level_pct: float) -> str:
    """To two digits, since a limit that is rounded down would claim too much."""
    decimals = min(1 - math.floor(math.log10(max(level_pct, 1e-9))), 4)
    return f"{math.ceil(level_pct * 10.0**decimals - 1e-6) / 10.0**decimals:.{max(decimals, 0)}f}"


def unseen(channels: Labelled) -> Iterator[str]:
    """Where the lines that are listed do not tell the whole story."""
    figures = {label: each.figures for label, each in channels.items() if each.figures}
    alike: dict[str, list[str]] = {}
    for label, each in figures.items():
        if each.unresolved:
            alike.setdefault(_orders(each.unresolved), []).append(label)
    if named := [f"{orders} on {listed(labels, _MAX_NAMES)}" for orders, labels in alike.items()]:
        yield (
            f"Unresolved: {_some(named)}. Such an order is modulated, by a changing load or by a line "
            "too close to separate, and its error bars allow for it."
        )
    if large := [
        f"{percent(each.residual_pct, max_decimals=1)}\xa0% on {label}"
        for label, each in sorted(figures.items(), key=lambda pair: -(pair[1].residual_pct or 0.0))
        if (each.residual_pct or 0.0)
        >= max(_LARGE_RESIDUAL_PCT, _LARGE_RESIDUAL_SHARE * (each.thd_pct or 0.0))
    ]:
        yield f"A large residual, of noise or a continuous spectrum, is in no line: {_some(large)}."
    if crowded := [label for label, each in channels.items() if "crowded" in each.flags]:
        yield f"There are more lines on {listed(crowded, _MAX_NAMES)} than a window can list."


def left_out(channels: Labelled) -> Iterator[str]:
    """Which steady windows are in no figure."""
    if dead := [label for label, each in channels.items() if each.dead_windows]:
        yield f"Dead windows are left out on {listed(dead, _MAX_NAMES)}."
    if states := [
        f"{label} from {each.figures.start_s:.2f} to {each.figures.end_s:.2f}\xa0s"
        for label, each in channels.items()
        if each.has_other_states and each.figures
    ]:
        yield f"Where a channel is steady at several levels, its figures are of one: {_some(states)}."


def high_band(channels: Labelled) -> Iterator[str]:
    """The highest first; nothing if the rate does not carry the band."""
    figures = {label: each.figures or each.changing for label, each in channels.items()}
    levels_pct = {
        label: each.high_band_pct
        for label, each in figures.items()
        if each and each.high_band_pct is not None
    }
    if levels_pct:
        ranked = sorted(levels_pct, key=lambda label: -levels_pct[label])
        totals = _some([f"{level_text(levels_pct[label])}\xa0% on {label}" for label in ranked])
        yield f"From 2 to 9\xa0kHz, in all: {totals}."


def _orders(orders: list[int]) -> str:
    if orders == [1]:
        return "the fundamental"
    return f"order{'s' if len(orders) > 1 else ''} {listed(map(str, sorted(orders)), 5)}"


def _some(parts: list[str]) -> str:
    rest = len(parts) - _MAX_NAMES
    return "; ".join(parts if rest <= 1 else [*parts[:_MAX_NAMES], f"and {rest} more"])
