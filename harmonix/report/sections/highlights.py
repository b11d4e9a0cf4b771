"""The first screen's sentences, other than those about a standard's limits."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import median

from harmonix.analyses.analyze.persistence import Interharmonic
from harmonix.analyses.track.summary import TrackRecord
from harmonix.formatting import duration_text, rounded, with_sd
from harmonix.report import oscillations, words
from harmonix.report.detail import Detail
from harmonix.report.oscillations import POOR_DAMPING_PCT, Mode
from harmonix.report.page import Marked, Statement, Tone
from harmonix.report.prescan import Summary
from harmonix.report.store import Input, Store
from harmonix.report.trends import Event, depth_pct

# Of its channel's strongest line.
_MIN_CHANGE = 0.001


class Highlights:
    def __init__(self, store: Store, summaries: Sequence[Summary], details: Sequence[Detail]) -> None:
        self._store, self._summaries, self._details = store, summaries, details

    def statements(self) -> list[Statement]:
        """The gravest first."""
        found = [*self._unread(), *self._widespread(), *self._modes(), *self._events(), *self._distortion()]
        found += [*self._interharmonics(), *self._tracked_line(), *self._changes(), *self._dead()]
        return sorted(found, key=lambda each: ("fail", "warn", "pass", "plain").index(each.topic.tone))

    def _within(self, of: Input) -> str:
        return f" in {of.name}" * (len(self._summaries) > 1)

    def _unread(self) -> Iterator[Statement]:
        store = self._store
        for status, label, fate in (
            ("failed", "Failed files", "could not be analysed"),
            ("pending", "Pending files", "had not arrived whole"),
        ):
            if rows := [each for each in store.unread if each["status"] == status]:
                names = words.listed([store.names[each["source"]] for each in rows], 3)
                detail = "The reasons are under Inputs."
                if len(rows) == 1 and rows[0]["error"]:
                    detail = words.capitalised(store.without_paths(rows[0]["error"], rows[0]["source"]))
                sentence = f"{words.counted(len(rows), 'file')} {fate}: {names}."
                yield Statement(Marked(label, "warn"), sentence, detail)

    def _widespread(self) -> Iterator[Statement]:
        """The least damped mode is often a faint one, beside the oscillation that matters."""
        found = [(oscillations.widespread(each.ringdowns[0]), each.of) for each in self._details]
        curves, of = max(found, key=lambda pair: len(pair[0]), default=([], None))
        if not curves or of is None:
            return
        modes = [each.modes[0] for each in curves]
        hertz = median(each["frequency_hz"] for each in modes)
        low, high = (pick(modes, key=lambda each: each["damping_pct"]) for pick in (min, max))
        ends = dict.fromkeys(words.fixed(each["damping_pct"], 1) for each in (low, high))
        share = f"{len({each.channel for each in curves})} of {len(of.entries['modes']['channels'])}"
        sentence = (
            f"An oscillation at {rounded(hertz, digits=3)}\xa0Hz leads on {share} "
            f"channels{self._within(of)}, with a damping of {' to '.join(ends)}\xa0%."
        )
        note = f"In the {low['band']} band."
        if poor := sum(map(oscillations.is_poor_fit, modes)):
            note += f" {poor} of these {len(modes)} fits are poor, so the damping is only a guide."
        tone: Tone = "warn" if low["damping_pct"] < POOR_DAMPING_PCT else "plain"
        yield Statement(Marked("Oscillation", tone), sentence, note)

    def _modes(self) -> Iterator[Statement]:
        fitted = [each for each in self._summaries if "modes" in each.of.entries]
        for choice in ("worst_alarm", "least_damped"):
            if found := [(mode, each) for each in fitted if (mode := getattr(each.damping, choice))]:
                mode, summary = min(found, key=lambda pair: pair[0]["damping_pct"])
                yield self._mode(mode, summary)
                break
        else:
            if fitted:
                where = self._within(fitted[0].of) if len(fitted) == 1 else ""
                yield Statement(Marked("Oscillation", "plain"), f"No clear oscillation was found{where}.")
            return
        sound = [(each.damping.least_damped_sound, each) for each in fitted]
        if oscillations.is_poor_fit(mode) and (known := [(one, each) for one, each in sound if one]):
            yield self._mode(*min(known, key=lambda pair: pair[0]["damping_pct"]), "Of the good fits, the")

    def _mode(self, mode: Mode, summary: Summary, lead: str = "The") -> Statement:
        of, behaviour = summary.of, oscillations.behaviour(mode)
        place = "" if mode["joint"] else f" on {mode['channel']}"
        state = {"steady": "does not die out", "": "is the least damped"}.get(behaviour, f"is {behaviour}")
        state = "is the least damped, and is well damped" if behaviour == "well damped" else state
        limit = of.entries["modes"]["settings"].get("min_damping")
        against = f", below the limit of {limit:g}\xa0%" if mode["below_limit"] and limit is not None else ""
        sentence = (
            f"{lead} {rounded(mode['frequency_hz'], mode['frequency_sd_hz'], digits=3)}\xa0Hz mode{place}"
            f"{self._within(of)} {state}: its damping is {oscillations.damping_text(mode)}\xa0%{against}."
        )
        detail = f"In the {mode['band']} band, fitted from {of.moment(mode['start_s'])}"
        if not mode["joint"]:
            detail += f", where its amplitude is {words.amount(mode['amplitude'], mode['unit'], digits=3)}"
        detail += "."
        if not mode["joint"] and mode["energy_pct"] < 10:
            detail += f" It is a lesser mode, with {mode['energy_pct']:.1f}\xa0% of that fit's energy."
        if oscillations.is_poor_fit(mode):
            detail += " The fit is poor, so these figures are only a guide."
        elif behaviour == "poorly damped" and not mode["below_limit"]:
            detail += f" Under {POOR_DAMPING_PCT:g}\xa0% is poor by a common rule of thumb."
        if summary.damping.alarms > 1 and lead == "The":
            detail += f" {summary.damping.alarms:,} estimates are below the limit."
        tone: Tone = "warn" if mode["damping_pct"] < POOR_DAMPING_PCT else "plain"
        return Statement(Marked("Oscillation", "fail" if mode["below_limit"] else tone), sentence, detail)

    def _events(self) -> Iterator[Statement]:
        found = [(each.levels.events[0], each.of) for each in self._summaries if each.levels.events]
        if not found:
            return
        counts = sum((each.levels.event_counts for each in self._summaries), Counter[str]())
        event, of = max(found, key=lambda pair: depth_pct(pair[0]))
        reference = "nominal" if event["reference"] == "nominal" else "its preceding level"
        verb = {"swell": "swelled", "interruption": "was interrupted, falling"}.get(event["kind"], "dipped")
        what = (
            f"{of.moment(event['start_s'])}{self._within(of)}, the voltage on {event['affected']} {verb} to "
            f"{event['extreme_pct']:.1f}\xa0% of {reference} for {event_duration(event)}."
        )
        tally = words.listed([words.counted(count, kind) for kind, count in counts.most_common()])
        note = f"It is the worst of {tally}." * (counts.total() > 1)
        yield Statement(Marked("Voltage event", "warn"), f"At {what}", note)

    def _interharmonics(self) -> Iterator[Statement]:
        searched = [each for each in self._details if each.analysed]
        found = [
            (line, name, detail)
            for detail in searched
            for name, channel in detail.analysed.items()
            if channel.figures and name in detail.trends.strong
            for line in channel.figures.interharmonics
        ]
        every = len(searched) == sum("analyze" in each.of.entries for each in self._summaries)
        if not found:
            if every and any(each.trends.strong & each.distortions.keys() for each in searched):
                is_once = all(each.windows == 1 for detail in searched for each in detail.analysed.values())
                sentence = f"No interharmonic {'stands above the noise' if is_once else 'persists'}."
                yield Statement(Marked("Interharmonic", "plain"), sentence)
            return
        # One in the voltage reaches every load on the bus, so it comes before a larger one in a current.
        line, name, detail = max(
            found, key=lambda each: (each[2].of.channels[each[1]]["quantity"] == "voltage", each[0].level_pct)
        )
        yield self._interharmonic(
            line, name, detail, [each[:2] for each in found if each[2] is detail], every
        )

    def _interharmonic(
        self, line: Interharmonic, name: str, of: Detail, found: list[tuple[Interharmonic, str]], every: bool
    ) -> Statement:
        alike = list(dict.fromkeys(channel for each, channel in found if _same_line(each, line)))
        channels = (
            words.listed(alike, 5) if len(", ".join(alike)) < 40 else words.counted(len(alike), "channel")
        )
        frequency = with_sd(line.frequency_hz, line.frequency_sd_hz, max_decimals=3)
        if line.moves:
            frequency = f"{line.lowest_hz:.1f} to {line.highest_hz:.1f}"
        verb = "shows" if of.analysed[name].usable_windows == 1 else "persists"
        sentence = (
            f"An interharmonic at {frequency}\xa0Hz {verb} on {channels if len(alike) > 1 else name}"
            f"{self._within(of.of)}: {level_text(line, of, name)}\xa0% of the fundamental"
            f"{f' on {name}' * (len(alike) > 1)}."
        )
        assert of.lines is not None
        note = f"Found in {line.windows:,} of {words.counted(of.lines.followed[name], 'steady window')}"
        note += " sampled from the record" * (of.lines.stride > 1)
        if 2 * line.windows < of.lines.followed[name]:
            end_s = line.last_s + of.analysed[name].window_s
            note += f", between {of.of.moment(line.first_s)} and {of.of.moment(end_s)}"
        note += "."
        others: list[Interharmonic] = []
        for each, _ in sorted(found, key=lambda pair: -pair[0].level_pct):
            if len(others) < 4 and not any(_same_line(each, known) for known in [line, *others]):
                others.append(each)
        if others:
            hertz = sorted(each.frequency_hz for each in others)
            note += f" Also at {words.listed(f'{each:.0f}' for each in hertz)}\xa0Hz."
        if not every:
            note += " Only the recordings with the worst figures were searched."
        return Statement(
            Marked("Interharmonic", "warn" if line.level_pct >= 0.1 else "plain"), sentence, note
        )

    def _distortion(self) -> Iterator[Statement]:
        in_detail = {each.of.source for each in self._details} >= {each.of.source for each in self._summaries}
        parts = [
            part
            for quantity in ("voltage", "current", "other")
            if (part := self._overall_thd(quantity) if in_detail else self._highest_thd(quantity))
        ]
        if parts:
            yield Statement(Marked("Distortion", "plain"), " ".join(parts[:2]))

    def _overall_thd(self, quantity: str) -> str:
        found = [
            (each.thd_pct, each, detail.of)
            for detail in self._details
            for name, each in detail.distortions.items()
            if each.thd_pct is not None
            and name in detail.trends.strong
            and detail.of.channels[name]["quantity"] == quantity
        ]
        if not found:
            return ""
        thd_pct, worst, of = max(found, key=lambda each: each[0])
        led = "".join(
            f", led by order {order} at {words.percent(worst.levels_pct[order], worst.sds_pct[order])}\xa0%"
            for order in worst.largest(1)
        )
        verb = "is" if len(found) == 1 else "is highest"
        figure = f"{words.percent(thd_pct, worst.sds_pct[1])}\xa0%"
        where = f"on {worst.channel}{self._within(of)}"
        return (
            f"{_thd(quantity)} {verb} "
            + (f"{figure} {where}" if verb == "is" else f"{where}, at {figure}")
            + f"{led}."
        )

    def _highest_thd(self, quantity: str) -> str:
        found = [(peak, each.of) for each in self._summaries if (peak := each.highest_thd(quantity))]
        if not found:
            return ""
        (thd_pct, channel), of = max(found, key=lambda each: each[0])
        return f"{_thd(quantity)} peaks at {words.percent(thd_pct)}\xa0% on {channel}{self._within(of)}."

    def _tracked_line(self) -> Iterator[Statement]:
        """Where `analyze` did not run, the tracks tell of interharmonics."""
        found = [
            (track.rows * (track.rms / main.rms) ** 2, track, main, detail.of)
            for detail in self._details
            if not detail.analysed
            for tracks in detail.tracks.values()
            if (main := max((e for e in tracks if e.order == 1), key=lambda e: e.rows, default=None))
            for track in tracks
            if track.order is None
        ]
        if found:
            _, track, main, of = max(found, key=lambda each: each[0])
            level_pct = 100 * track.rms / main.rms
            sentence = (
                f"A line at {course_text(track)}\xa0Hz is tracked on {track.channel}{self._within(of)} from "
                f"{of.moment(track.first_s)} to {of.moment(track.last_s)}: "
                f"{rounded(level_pct, digits=2)}\xa0% of the fundamental."
            )
            yield Statement(Marked("Interharmonic", "warn" if level_pct >= 0.1 else "plain"), sentence)

    def _changes(self) -> Iterator[Statement]:
        tracked = [each for each in self._details if any(each.tracks.values())]
        changes = [
            (track.rms / largest, change, track, detail.of)
            for detail in tracked
            for tracks in detail.tracks.values()
            for largest in [max((each.rms for each in tracks), default=0.0)]
            for track in tracks
            for change in track.changes
        ]
        share, change, track, of = max(changes, key=lambda each: each[0], default=(0.0, "", None, None))
        if track and of and share >= _MIN_CHANGE:
            time_s, hertz = track.changes[change]
            sentence = (
                f"A line of {words.amount(track.rms, track.unit, digits=3)} at {hertz:.1f}\xa0Hz {change} on "
                f"{track.channel} at {of.moment(time_s)}{self._within(of)}."
            )
            note = f"It is the largest of {len(changes):,} changes." * (len(changes) > 1)
            yield Statement(Marked("Change", "plain"), sentence, note)
        elif tracked:
            names = words.listed((name for each in tracked for name in each.tracks), 5)
            size = f" of over {100 * _MIN_CHANGE:g}\xa0%" * bool(changes)
            where = f" in {words.listed(each.of.name for each in tracked)}" * (len(self._summaries) > 1)
            yield Statement(
                Marked("Change", "plain"), f"No line{size} appeared or vanished on {names}{where}."
            )

    def _dead(self) -> Iterator[Statement]:
        """Only where it explains why there is little else to say."""
        for detail in self._details[:1] if len(self._summaries) == 1 else ():
            count = len(detail.analysed or detail.metered)
            if count and len(detail.dead) == count:
                subject = f"None of the {count} channels carries a" if count > 1 else "The channel carries no"
                yield Statement(Marked("No signal", "warn"), f"{subject} mains waveform.")
            elif count and not detail.distortions:
                sentence = "No window is steady enough to measure harmonics in."
                yield Statement(Marked("No figures", "warn"), sentence)
            elif count and not detail.trends.strong & detail.distortions.keys():
                sentence = "No phase has a clear, steady mains waveform, so the percentages below say little."
                yield Statement(Marked("Weak signal", "warn"), sentence)


def course_text(track: TrackRecord) -> str:
    """A steady line's frequency, or the range of one that moves."""
    if track.highest_hz - track.lowest_hz < 1:
        return f"{track.mean_hz:.1f}"
    return f"{track.lowest_hz:.1f} to {track.highest_hz:.1f}"


def event_duration(event: Event) -> str:
    return "over " * bool(event["quality"]) + duration_text(round(event["duration_s"], 3)).replace(
        " ", "\xa0"
    )


def level_text(line: Interharmonic, detail: Detail, channel: str) -> str:
    figures = detail.analysed[channel].figures
    assert figures is not None
    sd_pct = 100 * line.rms_sd / figures.fundamental_rms
    return rounded(line.level_pct, sd_pct, digits=3, max_decimals=3 if line.level_pct < 0.1 else 2)


def _same_line(one: Interharmonic, other: Interharmonic) -> bool:
    return abs(one.frequency_hz - other.frequency_hz) < 0.5 + 2 * other.frequency_sd_hz


def _thd(quantity: str) -> str:
    return "THD" if quantity == "other" else f"{quantity.capitalize()} THD"
