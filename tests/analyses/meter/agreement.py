"""How far `meter` and `analyze` differ on the steady stretches of real recordings."""

import numpy as np

import harmonix

# Each record's steady channels, and the seconds in which they are steady.
STEADY = {
    "comtrade/generator_dfr_50hz_1999_bin.cfg": ("*", 0, 1.3),
    "comtrade/generator_dfr_60hz_1999_bin.cfg": ("[VI][ABC]_GC1", 1, 2.3),
    "comtrade/relay850_1999_bin_nrates0.cfg": ("J? -[VI][ABC]", 0, 3),
    "comtrade/steelworks_2013_float32.cfg": ("HV Bus V[RST]", 2, 5),
    "comtrade/strathmore_2001_bin.cfg": ("LINE UL?", 0, 0.9),
    "waveforms/enf_mains_092.wav": ("*", 0, 6),
    "waveforms/laptop_6s.parquet": ("voltage", 2.2, 5),
    "waveforms/mhkit_three_phase.csv": ("*", 0, 1),
    "waveforms/tektronix_rectifier_voltage.CSV": ("*", 0, 1),
    "waveforms/tektronix_rectifier_current.CSV": ("*", 0, 1),
}
_MIN_PCT, _MIN_SDS = 0.2, 10


def differences_pct(folder, name):
    """Subgroup against line, over orders from 2 that are 0.2 % and 10 sd or more in every window."""
    channel, start, end = STEADY[name]
    recording = harmonix.read(folder / name, harmonix.ReadSettings(channel=channel))
    analysed = harmonix.analyze(recording, harmonix.AnalyzeSettings(start=start, end=end))
    metered = harmonix.meter(recording, harmonix.MeterSettings(interval="200ms", start=start, end=end))
    lines = analysed.components
    lines = lines[
        (lines.kind == "harmonic") & (lines.level_pct >= _MIN_PCT) & (lines.rms >= _MIN_SDS * lines.rms_sd)
    ]
    squares = lines.assign(square=lines.rms**2).groupby(["channel", "order"]).square
    steady = squares.mean()[squares.size() == analysed.windows.start_s.nunique()]
    subgroups = (
        (metered.harmonics.set_index(["channel", "order"]).subgroup_rms ** 2).groupby(level=[0, 1]).mean()
    )
    return (100 * (np.sqrt(subgroups / steady) - 1)).dropna()
