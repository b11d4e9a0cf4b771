"""Simulate a fault on two test systems with ANDES, for modes_alarms.py. Needs the extra `bench`.

Each run is kept in build/andes with the system's state matrix, and is made only once.
"""

from pathlib import Path

import numpy as np

FOLDER = Path(__file__).resolve().parents[1] / "build" / "andes"
RATE_HZ = 30
# The case in ANDES, and the faulted bus.
RUNS = {
    "Kundur, bus 7": ("kundur/kundur_full.xlsx", 7),
    "Kundur, bus 9": ("kundur/kundur_full.xlsx", 9),
    "39-bus, bus 2": ("ieee39/ieee39_full.xlsx", 2),
    "39-bus, bus 16": ("ieee39/ieee39_full.xlsx", 16),
    "39-bus, bus 26": ("ieee39/ieee39_full.xlsx", 26),
}


def simulate(case, bus):
    import andes

    system = andes.load(andes.get_case(case), setup=False, no_output=True, default_config=True)
    # A fault through a reactance, which leaves the network as it was and the swings nearly linear.
    system.add("Fault", {"bus": bus, "tf": 5.0, "tc": 5.1, "xf": 0.2})
    system.setup()
    for switch in system.Toggle.idx.v:
        system.Toggle.set_status(switch, 0)
    system.PFlow.run()
    system.EIG.run()
    names = list(system.EIG.x_name)
    machines = system.GENROU
    matrix = np.array(system.EIG.As)
    rows = [names.index(system.dae.x_name[address]) for address in machines.omega.a]
    # The trapezoidal rule's own error in damping falls with the square of the step.
    system.TDS.config.tstep, system.TDS.config.tf, system.TDS.config.no_tqdm = 1 / 120, 30, 1
    system.TDS.run()
    times = np.arange(30 * RATE_HZ) / RATE_HZ
    speeds = [np.interp(times, system.dae.ts.t, system.dae.ts.x[:, each]) for each in machines.omega.a]
    return {"speeds_hz": 60 * np.array(speeds), "state_matrix": matrix, "speed_rows": rows}


def stored(name):
    case, bus = RUNS[name]
    path = FOLDER / f"{Path(case).stem}_{bus}.npz"
    if not path.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        np.savez(path, **simulate(case, bus))
    return np.load(path)


if __name__ == "__main__":
    for name in RUNS:
        poles = np.linalg.eigvals(stored(name)["state_matrix"])
        poles = sorted(poles[poles.imag > 0.6], key=lambda pole: -pole.real / abs(pole))[:5]
        print(
            name,
            *(f"{s.imag / (2 * np.pi):.4f} Hz at {-100 * s.real / abs(s):.2f} %" for s in poles),
            sep="; ",
        )
