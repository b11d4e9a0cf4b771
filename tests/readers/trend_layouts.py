"""Synthetic logs, written in the layouts of several meters' programs."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from harmonix.readers.pqdif.ids import Tag
from tests.readers import pqdif_files as pq
from tests.readers.forms import workbook_bytes

START = datetime(2025, 1, 8, 10, 0)
STEP = timedelta(minutes=10)
PHASES = range(3)


@dataclass
class Site:
    """Ten-minute values from `START` on. The first axis is the phase."""

    rms: np.ndarray
    subgroups: np.ndarray
    thd: np.ndarray
    pst: np.ndarray
    unbalance: np.ndarray
    flagged: np.ndarray

    @classmethod
    def random(cls, count, seed=0):
        rng = np.random.default_rng(seed)
        subgroups = rng.uniform(0.5, 1.5, (3, count, 50)) * 0.02
        subgroups[..., [2, 4, 6]] *= [50, 250, 100]
        subgroups[..., 0] = rng.uniform(226, 236, (3, count))
        thd = 100 * np.linalg.norm(subgroups[..., 1:], axis=2) / subgroups[..., 0]
        pst, unbalance = rng.uniform(0.1, 0.9, (3, count)), rng.uniform(0.2, 1, count)
        return cls(np.linalg.norm(subgroups, axis=2), subgroups, thd, pst, unbalance, np.zeros(count, bool))

    def stamps(self, at):
        return [START + STEP * (row + (at == "end")) for row in range(len(self.flagged))]

    def percent(self, phase, order):
        return 100 * self.subgroups[phase, :, order - 1] / self.subgroups[phase, :, 0]

    def plt(self, phase, rows_late=0):
        """In the row of its last Pst, or so many later."""
        values = np.full(len(self.flagged) + 1, np.nan)
        whole = self.pst[phase, : len(self.flagged) // 12 * 12].reshape(-1, 12)
        values[11 + rows_late : whole.size + rows_late : 12] = np.cbrt((whole**3).mean(axis=1))
        return values[:-1]

    def marks(self, mark, clear=" "):
        return [mark if each else clear for each in self.flagged]


def by_phase(heading, values, names="123"):
    return {heading.format(names[phase]): values(phase) for phase in PHASES}


def by_order(heading, values, orders=range(1, 51), names="123"):
    return {heading.format(p=names[p], h=order): values(p, order) for p in PHASES for order in orders}


def table_text(columns, separator=";", decimal=".", above=(), digits=7):
    def cell(value):
        if isinstance(value, str):
            return value
        return "" if np.isnan(value) else f"{value:.{digits}g}".replace(".", decimal)

    rows = (separator.join(map(cell, row)) for row in zip(*columns.values(), strict=True))
    return "\n".join([*above, separator.join(columns), *rows, ""])


def save(path, columns, *arguments, encoding="utf-8", **options):
    path.write_text(table_text(columns, *arguments, **options), encoding)
    return path


def written(stamps, form):
    return [f"{each:{form}}" for each in stamps]


def volts(site):
    return lambda phase, order: site.subgroups[phase, :, order - 1]


def sonel(site, folder):
    late = [each + timedelta(hours=2, milliseconds=40) for each in site.stamps("end")]
    lead = {"'E'": site.marks("x"), "'P'": site.marks(" "), "Date": written(late, "%Y-%m-%d")}
    lead["Time (UTC+2)"] = [each[:-3] for each in written(late, "%H:%M:%S.%f")]
    main = by_phase("U L{} avg [V]", site.rms.__getitem__) | by_phase(
        "U L{} max [V]", lambda p: site.rms[p] + 9
    )
    main |= by_phase("Pst L{} inst [---]", site.pst.__getitem__) | by_phase("Plt L{} inst [---]", site.plt)
    main["U2/U1 Σ avg [%]"] = site.unbalance
    orders = by_phase("THD U L{} avg [%]", site.thd.__getitem__) | by_order(
        "U H {h} L{p} avg [V]", volts(site)
    )
    above = ["Analyzer:;synthetic", "Time:;(UTC+2)", "E - event;", ""]
    return [
        save(folder / name, lead | each, ";", ",", above)
        for name, each in (("a.csv", main), ("b.csv", orders))
    ]


def eberle(site, folder):
    stamps = site.stamps("start")
    lead = {
        "Date": written(stamps, "%Y/%m/%d"),
        "Time": written(stamps, "%H:%M:%S"),
        "Flagging": site.marks("X"),
    }
    main = by_phase("'UL{}_[V]'", site.rms.__getitem__) | by_phase("'Pst_UL{}'", site.pst.__getitem__)
    main |= {"'Plt_UL1'": site.plt(0, 1), "'Unbalance_-_Voltage_(_Neg./Pos.)_[%]'": site.unbalance}
    orders = by_order("'H{h}_UL{p}_[%]'", site.percent) | by_phase("'THDL{}_[%]'", site.thd.__getitem__)
    return [save(folder / name, lead | each, ";", ",") for name, each in (("a.csv", main), ("b.csv", orders))]


def et5061c(site, folder):
    columns = {"Time": written(site.stamps("end"), "%Y-%m-%d %H:%M:%S")}
    columns |= by_phase("V{}_Avg [V]", site.rms.__getitem__) | by_phase(
        "thdV{}_Avg [%]", site.thd.__getitem__
    )
    columns |= by_order("har{h:02}V{p}_Avg [V]", lambda p, h: (-1) ** h * volts(site)(p, h), range(1, 21))
    return [save(folder / "a.csv", columns)]


def _sheet(columns, above=()):
    return [*above, list(columns), *zip(*columns.values(), strict=True)]


def tabular(site, folder):
    """Odd orders with no unit: percent on the first phase, and volts on the others."""
    lead = {"Fecha y hora": [f"{x.day}/{x.month}/{x.year} {x:%H:%M:%S}" for x in site.stamps("end")]}
    files = {"thd": by_phase("SUB.MAIN\nTHD de tensión en V{} media\n(%)", site.thd.__getitem__)}
    for p in PHASES:
        files[f"v{p + 1}"] = {
            f"SUB.MAIN\nV{p + 1} 10m Harm {h}": (volts(site) if p or h == 1 else site.percent)(p, h)
            for h in sorted(range(1, 26, 2), key=str)
        }
    for name, columns in files.items():
        (folder / f"{name}.xlsx").write_bytes(workbook_bytes({"Report": _sheet(lead | columns)}))
    return [folder / f"{name}.xlsx" for name in files]


def fluke(site, folder):
    stamps, names = site.stamps("end"), ("AN", "BN", "CN")
    columns = {"Date": written(stamps, "%m/%d/%Y"), "Time": written(stamps, "%I:%M:%S %p.135")}
    columns |= by_phase("Vrms ph-n {} Avg", site.rms.__getitem__, names)
    columns |= by_phase("THD V {} Avg", site.thd.__getitem__, names) | {"Unbalance Vn Avg": site.unbalance}
    columns |= by_order("Volts Harmonics{h} {p} Avg", site.percent, range(2, 51), names)
    return [
        save(
            folder / "a.txt",
            columns | by_phase("Pst {}", site.pst.__getitem__, names),
            "\t",
            encoding="utf-16",
        )
    ]


def chauvin_arnoux(site, folder):
    """A row of units, and sheets that only it tells apart."""
    stamps = site.stamps("end")

    def sheet(columns, unit):
        lead = {"Date:": written(stamps, "%d/%m/%Y"), "Heure:": written(stamps, "%H:%M:%S")}
        names, *rows = _sheet(lead | columns)
        return [["Synthetic"], names, ["", "", *map(unit, columns)], [""], *rows]

    main = by_phase("V{} rms", site.rms.__getitem__) | by_phase("V{} THDf", site.thd.__getitem__)
    main |= by_phase("Pst{}", site.pst.__getitem__) | {"Vunb (u2)": site.unbalance}
    sheets = {
        "Enregistrement": sheet(main, lambda name: "V" if "rms" in name else "" if "Pst" in name else "% f"),
        "Harmoniques %": sheet(by_order("V{p} H{h}", site.percent, range(1, 26)), lambda _: "% f"),
        "Harmoniques rms": sheet(by_order("V{p} H{h}", volts(site), range(1, 8)), lambda _: "V"),
    }
    (folder / "a.xlsx").write_bytes(workbook_bytes(sheets))
    return [folder / "a.xlsx"]


def pqdif(site, folder):
    times = 600.0 * np.arange(1, len(site.flagged) + 1)
    definitions, instances = [], []

    def add(name, of, unit, phase, values):
        definitions.append(pq.definition(name, phase=phase, unit=unit, time=(2, 1), kind="VALUELOG", of=of))
        for order, each in values.items():
            instances.append(pq.instance(len(definitions) - 1, times, each.copy(), [(Tag.GROUP_ID, order)]))

    for p, name in enumerate(["Va", "Vb", "Vc"]):
        add(name, "RMS", 6, p + 1, {None: site.rms[p]})
        add(f"{name} THD", "TOTAL_THD", 19, p + 1, {None: site.thd[p]})
        add(f"{name} HD", "SPECTRA_HGROUP", 19, p + 1, {h: site.percent(p, h) for h in range(1, 51)})
        add(f"{name} Pst", "FLKR_PST", 20, p + 1, {None: site.pst[p]})
    add("V2 Unbalance", "S2S1", 19, 13, {None: site.unbalance})
    records = [pq.source(*definitions), pq.monitor(), pq.observation(*instances, start=START)]
    (folder / "a.pqd").write_bytes(pq.pqdif_bytes(records))
    return [folder / "a.pqd"]
