"""Score `analyze` against scenes whose truth is known."""

from dataclasses import dataclass

import numpy as np

import harmonix


@dataclass(frozen=True)
class Score:
    """Arrays are (trials, true lines), NaN where a line was missed."""

    is_interharmonic: np.ndarray
    error_hz: np.ndarray
    bound_hz: np.ndarray
    z: dict
    """Each of frequency, RMS and phase: the error over the sd reported."""
    false_interharmonics: float
    """A window."""
    false_harmonics: float
    flagged: int

    def found(self, lines=slice(None)):
        return float(np.isfinite(self.error_hz[:, lines]).mean())

    def over_bound(self, lines=slice(None)):
        return float(np.sqrt(np.nanmean((self.error_hz / self.bound_hz)[:, lines] ** 2)))

    def coverage(self, quantity, lines=slice(None)):
        z = self.z[quantity][:, lines]
        return float(np.mean(np.abs(z[np.isfinite(z)]) <= 1.96))


def analyze_windows(signals, rate_hz, nominal_hz=50, **settings):
    """Analyse equally long signals as the windows of one recording; return `windows` and each one's lines."""
    recording = harmonix.Recording.from_arrays(np.concatenate(signals), rate_hz, nominal_hz=nominal_hz)
    window = f"{len(signals[0]) / rate_hz!r}s"
    result = harmonix.analyze(recording, harmonix.AnalyzeSettings(window=window, **settings))
    lines = result.components
    return result.windows, [lines[lines.start_s == start_s] for start_s in result.windows.start_s]


def score(scenes, signals, within_hz=1.0, **settings):
    """A true line counts as found if one of its own kind is reported within `within_hz`."""
    windows, reported = analyze_windows(signals, scenes[0].rate_hz, **settings)
    error_hz, rms_z, frequency_z, phase_z = np.full((4, len(scenes), len(scenes[0].order)), np.nan)
    false_lines = np.zeros(2)
    for trial, (scene, table) in enumerate(zip(scenes, reported, strict=True)):
        if table.empty:
            continue
        lines = {name: table[name].to_numpy(float, na_value=0) for name in table.select_dtypes("number")}
        nearest = np.abs(lines["frequency_hz"][:, None] - scene.frequency_hz).argmin(axis=0)
        near = {name: values[nearest] for name, values in lines.items()}
        miss_hz = near["frequency_hz"] - scene.frequency_hz
        hit = (np.abs(miss_hz) < within_hz) & (near["order"] == scene.order)
        turn_deg = (near["phase_deg"] - np.degrees(scene.phase_rad) + 180) % 360 - 180
        error_hz[trial, hit] = miss_hz[hit]
        frequency_z[trial, hit] = (miss_hz / near["frequency_sd_hz"])[hit]
        rms_z[trial, hit] = ((near["rms"] - scene.amplitude / np.sqrt(2)) / near["rms_sd"])[hit]
        phase_z[trial, hit] = (turn_deg / near["phase_sd_deg"])[hit]
        false_lines += np.bincount(np.delete(lines["order"], nearest[hit]) > 0, minlength=2)
    return Score(
        scenes[0].order == 0,
        error_hz,
        np.array([scene.bound_hz() for scene in scenes]),
        {"frequency": frequency_z, "rms": rms_z, "phase": phase_z},
        *(false_lines / len(scenes)).tolist(),
        int((windows.quality != "").sum()),
    )
