"""Random low-voltage circuits with known causes, simulated by ngspice. Each is simulated once, into build/.

    source - R, L - bus - meter - load
Causes hang on the bus (the supply side) or on the load. A capacitor bank hangs on the bus.
"""

import hashlib
import math
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from harmonix import Channel, Recording
from harmonix.dsp.decimation import decimate

CACHE = Path(__file__).resolve().parents[1] / "build" / "ngspice"
KINDS = ("six-pulse", "twelve-pulse", "modulation", "signalling")
VOLTS, BASE_OHM = 230.0, 2.3
STEP_S, DECIMATION, SETTLE_S, DURATION_S = 2.5e-5, 10, 0.15, 2.02
PHASES = {"a": 0, "b": -120, "c": 120}


@dataclass(frozen=True)
class Cause:
    kind: str
    side: str
    hertz: float
    """The ripple, the swing or the carrier."""
    siemens: float
    """What it draws, on average."""


class Circuit:
    def __init__(self, seed, causes, *, bank=False, step=False):
        """`causes` are pairs of a kind and a side."""
        self.seed, self._rng = seed, np.random.default_rng(seed)
        draw = self._rng.uniform
        self.nominal_hz = (50, 60)[self._rng.integers(2)]
        self.hertz = self.nominal_hz + draw(-0.1, 0.1)
        reactance_ohm = BASE_OHM * draw(0.015, 0.05)
        self.ohm, self.henry = reactance_ohm / draw(1, 6), reactance_ohm / (math.tau * self.hertz)
        self.farad = 1 / (self.henry * (math.tau * self.hertz * draw(6, 16)) ** 2) if bank else 0.0
        self.bus_ohm = BASE_OHM * draw(2, 5)
        self._lines, self._series = [], dict.fromkeys(PHASES, "")
        self.causes = [self._add(kind, side, f"x{place}") for place, (kind, side) in enumerate(causes)]
        load_ohm, coil_henry = BASE_OHM * draw(1.5, 4), BASE_OHM * draw(0.1, 1) / (math.tau * self.hertz)
        step_siemens, step_s = draw(0.2, 0.5) / BASE_OHM, SETTLE_S + draw(0.4, 0.6)
        for p, deg in PHASES.items():
            self._lines += [
                f"Bs{p} s{p} 0 V={VOLTS * 2**0.5}*{_sine(self.hertz, deg)}{self._series[p]}",
                f"Rs{p} s{p} m{p} {self.ohm}",
                f"Ls{p} m{p} supply{p} {self.henry}",
                f"Rb{p} supply{p} 0 {self.bus_ohm}",
                f"Vm{p} supply{p} load{p} 0",
                f"Rl{p} load{p} l{p} {load_ohm}",
                f"Ll{p} l{p} 0 {coil_henry}",
            ]
            if bank:
                self._lines.append(f"Cb{p} supply{p} 0 {self.farad}")
            if step:
                on = f"(1+tanh(2000*(time-{step_s})))/2"
                self._lines.append(f"Bt{p} load{p} 0 I=v(load{p})*{step_siemens}*{on}")
        self._noise_pct = 10 ** draw(-2, -1), 10 ** draw(-1.7, -0.7)
        self._probe_delay_s = draw(-3e-6, 3e-6)

    def supply_ohm(self, hertz):
        """None if a bridge on the bus makes the supply nonlinear."""
        on_bus = [each for each in self.causes if each.side == "supply"]
        if any("pulse" in each.kind for each in on_bus):
            return None
        s = 1j * math.tau * hertz
        others = 1 / self.bus_ohm + sum(each.siemens for each in on_bus)
        return 1 / (1 / (self.ohm + s * self.henry) + s * self.farad + others)

    def recording(self):
        """With white noise, and a small delay in the current probes."""
        rate_hz, values = 1 / (STEP_S * DECIMATION), self._simulated().astype(float)
        rng = np.random.default_rng([self.seed, 1])
        values[3:] -= self._probe_delay_s * rate_hz * np.gradient(values[3:], axis=1)
        for part, pct in zip((values[:3], values[3:]), self._noise_pct, strict=True):
            part += part.std() * pct / 100 * rng.standard_normal(part.shape)
        channels = [
            Channel(name=letter + p, unit=unit, quantity=quantity, phase=p.upper())
            for letter, unit, quantity in (("V", "V", "voltage"), ("I", "A", "current"))
            for p in PHASES
        ]
        return Recording.from_arrays(values, rate_hz, channels=channels, nominal_hz=self.nominal_hz)

    def _add(self, kind, side, name):
        draw, siemens = self._rng.uniform, 0.0
        if kind == "modulation":
            hertz, siemens, depth = draw(2, 22), draw(0.2, 0.5) / BASE_OHM, draw(0.1, 0.5)
            swing = _sine(hertz, 0) if draw() < 0.7 else f"tanh(5*{_sine(hertz, 0)})"
            self._lines += [
                f"B{name}{p} {side}{p} 0 I=v({side}{p})*{siemens}*(1+{depth}*{swing})" for p in PHASES
            ]
        elif kind == "signalling":
            hertz, level = (
                self._rng.choice([167, 175, 183.3, 194, 216.7, 228, 270, 283.3, 316.7]),
                draw(0.005, 0.02),
            )
            hertz += 10 * (abs(math.remainder(hertz, self.nominal_hz)) < 6)
            gate = (
                f"(1+tanh(50*({_sine(draw(1.2, 1.8), 0)}-0.3)))/2" if draw() < 0.5 or side == "load" else "1"
            )
            for p, deg in PHASES.items():
                tone = f"{VOLTS * 2**0.5 * level}*{_sine(hertz, deg)}*{gate}"
                if side == "supply":
                    self._series[p] += f"+{tone}"
                else:
                    self._lines.append(f"B{name}{p} load{p} 0 I={tone}/{math.tau * hertz * self.henry * 2}")
        else:
            hertz = 6 * draw(10, 48)
            self._add_drive(name, side, hertz, 1 if kind == "six-pulse" else 2)
        return Cause(kind, side, float(hertz), siemens)

    def _add_drive(self, name, side, ripple_hz, bridges):
        """Diode bridges in series behind ideal transformers, the second turned by 30°, and a DC choke."""
        draw = self._rng.uniform
        load_ohm = (2.34 * bridges) ** 2 * BASE_OHM / (3 * draw(0.3, 0.8))
        leak_henry = BASE_OHM * draw(0.02, 0.06) / (math.tau * self.hertz)
        for k in range(bridges):
            top, bottom = f"{name}d{k + 1}", f"{name}d{k}"
            self._lines.append(f"R{name}n{k} {name}n{k} 0 1e3" if not k else "*")
            for p, following in zip("abc", "bca", strict=True):
                n = f"{name}{k}{p}"
                across, gain = (f"{side}{p} {side}{following}", 3**-0.5) if k else (f"{side}{p} 0", 1)
                self._lines += [
                    f"E{n} {n}e {name}n{k} {across} {gain}",
                    f"F{n} {across} E{n} {-gain}",
                    f"L{n} {n}e {n} {leak_henry}",
                    f"R{n} {n}e {n} {leak_henry / STEP_S * 3}",
                    f"D{n}u {n} {top} diode",
                    f"D{n}l {bottom} {n} diode",
                    f"R{n}u {n} {top} 1e4",
                    f"R{n}l {n} {bottom} 1e4",
                ]
        # The inverter is a resistor and a source, which drives a ripple through the choke.
        choke_henry = load_ohm * draw(0.5e-3, 3e-3)
        ripple_v = (
            2.34
            * bridges
            * VOLTS
            * draw(0.03, 0.15)
            * abs(1 + 1j * math.tau * ripple_hz * choke_henry / load_ohm)
        )
        self._lines += [
            f"L{name}dc {name}d{bridges} {name}p {choke_henry}",
            f"R{name}dc {name}p {name}q {load_ohm}",
            f"V{name}dc {name}q {name}d0 SIN(0 {ripple_v} {ripple_hz})",
        ]

    def _simulated(self):
        probes = " ".join([*(f"v(load{p})" for p in PHASES), *(f"i(vm{p})" for p in PHASES)])
        netlist = "\n".join(
            [
                "circuit",
                *self._lines,
                ".model diode D(IS=1e-4 N=3 RS=5e-3)",
                ".options method=trap abstol=1e-4 vntol=1e-3 trtol=50",
                f".save {probes}",
                f".tran {STEP_S} {SETTLE_S + DURATION_S} {SETTLE_S} {STEP_S} uic",
                ".end\n",
            ]
        )
        path = CACHE / f"{hashlib.sha256(netlist.encode()).hexdigest()[:16]}.npy"
        if not path.exists():
            CACHE.mkdir(parents=True, exist_ok=True)
            np.save(path, _run(netlist).astype(np.float32))
        return np.load(path)


def _sine(hertz, deg):
    return f"sin({math.tau * hertz}*time+({math.radians(deg)}))"


def _run(netlist):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in.cir").write_text(netlist)
        subprocess.run(
            ["ngspice", "-b", "-r", "out.raw", "in.cir"], cwd=folder, capture_output=True, check=True
        )
        data = Path(folder, "out.raw").read_bytes().partition(b"Binary:\n")[2]
    time_s, *rows = np.frombuffer(data).reshape(-1, 7).T
    if time_s[-1] < SETTLE_S + DURATION_S - STEP_S:
        raise RuntimeError(f"ngspice stopped at {time_s[-1]} s")
    grid_s = np.arange(time_s[0], time_s[-1], STEP_S)
    return np.array([decimate(np.interp(grid_s, time_s, row), DECIMATION).signal for row in rows])
