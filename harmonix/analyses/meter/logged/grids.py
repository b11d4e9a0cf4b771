"""Logged values of one subject over intervals of one length, and their aggregation by IEC 61000-4-30."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harmonix.analyses.meter.settings import ticks
from harmonix.arrays import Bools, Floats
from harmonix.standards.harmonics import TOP_ORDER, ratio

SPECTRA = ("subgroup_rms", "level_pct", "interharmonic_rms", "interharmonic_pct")
# A mean is that of the squares, unless its power stands here.
_POWERS = {"pst": 3, "plt": 3, "dc": 1, "frequency_hz": 1, "power_factor": 1, "displacement_factor": 1}
_POWERS |= dict.fromkeys(["active_w", "reactive_var", "apparent_va", "crest_factor", "k_factor"], 1)
_EXTREMES = {"min_frequency_hz": np.fmin, "max_frequency_hz": np.fmax}


@dataclass
class Grid:
    starts_s: Floats
    durations_s: Floats
    flagged: Bools
    figures: dict[str, Floats]
    """By the name of their column. A spectrum has (intervals, orders). NaN is unknown."""

    @classmethod
    def empty(cls, starts_s: Floats, durations_s: float) -> Grid:
        return cls(starts_s, np.full(len(starts_s), durations_s), np.zeros(len(starts_s), np.bool_), {})

    def __len__(self) -> int:
        return len(self.starts_s)

    def __getitem__(self, name: str) -> Floats:
        if name not in self.figures:
            self.figures[name] = np.full((len(self), TOP_ORDER) if name in SPECTRA else len(self), np.nan)
        return self.figures[name]

    def take(self, rows: Bools) -> Grid:
        figures = {name: values[rows] for name, values in self.figures.items()}
        return Grid(self.starts_s[rows], self.durations_s[rows], self.flagged[rows], figures)

    def fill(self, name: str, values: Floats) -> None:
        """Give a figure these values where it has none."""
        if name in self.figures:
            np.copyto(self[name], values, where=np.isnan(self[name]))
        else:
            self.figures[name] = values.copy()

    def aggregated(self, length_s: float, offset_s: float = 0.0) -> Grid:
        """Over longer intervals, whose ticks lie `offset_s` after the clock's."""
        keys = ticks(self.starts_s - offset_s, length_s)
        firsts = np.flatnonzero(np.diff(keys, prepend=keys[0] - 1))

        def mean(name: str, values: Floats) -> Floats:
            if name in _EXTREMES:
                return np.asarray(_EXTREMES[name].reduceat(values, firsts))
            power = _POWERS.get(name, 2)
            weights = (np.isfinite(values).T * self.durations_s).T
            sums = np.add.reduceat(np.nan_to_num(values) ** power * weights, firsts)
            return np.asarray(ratio(sums, np.add.reduceat(weights, firsts)) ** (1 / power))

        return Grid(
            keys[firsts] * length_s + offset_s,
            np.minimum(np.add.reduceat(self.durations_s, firsts), length_s),
            np.logical_or.reduceat(self.flagged, firsts),
            {name: mean(name, values) for name, values in self.figures.items()},
        )


def merged(grids: Sequence[Grid]) -> Grid:
    """Of one length. Where several have a figure, the first one's stands."""
    if len(grids) == 1:
        return grids[0]
    whole = Grid.empty(np.unique(np.concatenate([each.starts_s for each in grids])), 0.0)
    for each in grids:
        rows = whole.starts_s.searchsorted(each.starts_s)
        whole.durations_s[rows] = np.maximum(whole.durations_s[rows], each.durations_s)
        whole.flagged[rows] |= each.flagged
        for name, values in each.figures.items():
            held = whole[name][rows]
            whole[name][rows] = np.where(np.isnan(held), values, held)
    return whole


def complete_spectrum(grid: Grid) -> None:
    """Give orders both in percent and in volts or amperes, as far as the fundamental is known."""
    held = grid.figures.keys()
    if "thd_of_rms_pct" in held:
        share = grid["thd_of_rms_pct"] / 100
        grid.fill("thd_pct", 100 * ratio(share, np.sqrt(np.maximum(1 - share**2, 0))))
    if "level_pct" in held:
        # Percentages of the RMS, or of a rated value, show themselves by order 1.
        levels = grid["level_pct"]
        levels *= np.where(levels[:, :1] > 0, ratio(np.full((len(grid), 1), 100.0), levels[:, :1]), 1)
    if "subgroup_rms" in held:
        grid.fill("fundamental_rms", grid["subgroup_rms"][:, 0])
    whole = np.fmin(grid["rms"], grid["lent_rms"])
    if (np.isnan(grid["fundamental_rms"]) & np.isfinite(whole)).any():
        _derive_fundamental(grid, whole)
    fundamental = grid["fundamental_rms"]
    grid.fill("thd_pct", 100 * ratio(grid["distortion_rms"], fundamental))
    grid.fill("distortion_rms", grid["thd_pct"] * fundamental / 100)
    for absolute, relative in (SPECTRA[:2], SPECTRA[2:]):
        has_absolute = absolute in held
        if relative in held:
            grid.fill(absolute, grid[relative] * (fundamental[:, None] / 100))
        if has_absolute:
            grid.fill(relative, grid[absolute] * ratio(np.full(len(grid), 100.0), fundamental)[:, None])
    if "level_pct" in held:
        has_orders = np.isfinite(grid["level_pct"]).any(axis=1)
        grid["level_pct"][has_orders, 0] = 100.0
        grid["subgroup_rms"][has_orders, 0] = fundamental[has_orders]


def _derive_fundamental(grid: Grid, whole: Floats) -> None:
    """From the RMS, less the distortion."""
    distortion_pct = np.where(np.isnan(grid["thd_pct"]), _total(grid, "level_pct"), grid["thd_pct"])
    grid.fill("fundamental_rms", whole / np.sqrt(1 + (distortion_pct / 100) ** 2))
    distortion = np.where(
        np.isnan(grid["distortion_rms"]), _total(grid, "subgroup_rms"), grid["distortion_rms"]
    )
    grid.fill("fundamental_rms", np.sqrt(np.maximum(whole**2 - distortion**2, 0)))


def without_derived(grid: Grid) -> Grid:
    """Percentages of a fundamental that is known are made anew, from the aggregated volts or amperes."""
    for absolute, relative in (SPECTRA[:2], SPECTRA[2:], ("distortion_rms", "thd_pct")):
        if absolute in grid.figures and relative in grid.figures:
            grid[relative][np.isfinite(grid[absolute])] = np.nan
    grid.figures.pop("thd_of_rms_pct", None)
    return grid


def _total(grid: Grid, spectrum: str) -> Floats:
    """Of the orders from 2 on that are logged."""
    if spectrum not in grid.figures:
        return np.full(len(grid), np.nan)
    orders = grid[spectrum][:, 1:]
    return np.where(np.isfinite(orders).any(axis=1), np.sqrt(np.nansum(orders**2, axis=1)), np.nan)
