"""The first screen's sentences, other than those about a standard's limits."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import median

from harmonix.analyses.analyze import wording
from harmonix.analyses.analyze.persistence import InterharmonicFigures
from harmonix.analyses.meter.summary import depth_pct, event_duration
from harmonix.analyses.modes.summary import POOR_DAMPING_PCT, Mode, behaviour, damping_text, is_poor_fit
from harmonix.analyses.modes.verdict import AMBIENT, SUSTAINED, straddles
from harmonix.formatting import (
    amount,
    capitalised,
    counted,
    fixed,
    listed,
    percent,
    range_text,
    rounded,
    with_sd,
)
from harmonix.report import oscillations
from harmonix.report.detail import Detail
from harmonix.report.page import Marked, Statement, Tone
from harmonix.report.prescan import Summary
from harmonix.report.store import Input, Store

# These choose a finding's words and colour, and never a verdict. They are our own choice.
# A component under 0.1 % is common on any supply: of the fundamental, and of a channel's strongest track.
_NOTABLE_LEVEL_PCT = 0.1
_MIN_CHANGE = _NOTABLE_LEVEL_PCT / 100
# A mode with less of its fit's energy is called a lesser one.
_LESSER_ENERGY_PCT = 10.0
# Channels share an interharmonic if its frequencies agree to this, plus two standard deviations.
_SAME_FREQUENCY_HZ = 0.5


class Highlights:
    def __init__(self, store: Store, summaries: Sequence[Summary], details: Sequence[Detail]) -> None:
        self._store, self._summaries, self._details = store, summaries, details

    def statements(self) -> list[Statement]:
        """The gravest first."""
        found = [*self._unread(), *self._widespread(), *self._modes(), *self._events(), *self._distortion()]
        found += [*self._interharmonics(), *self._tracked_component(), *self._changes(), *self._dead()]
        return sorted(found, key=lambda each: ("fail", "warn", "pass", "plain").index(each.topic.tone))

    def _within(self, of: Input) -> str:
        return f" in {of.name}" if len(self._summaries) > 1 else ""

    def _unread(self) -> Iterator[Statement]:
        store = self._store
        for status, label, fate in (
            ("failed", "Failed files", "could not be analysed"),
            ("pending", "Pending files", "had not arrived whole"),
        ):
            if rows := [each for each in store.unread if each["status"] == status]:
                names = listed([store.names[each["source"]] for each in rows], 3)
                detail = "The reasons are under Inputs."
                if len(rows) == 1 and rows[0]["error"]:
                    detail = capitalised(store.without_paths(rows[0]["error"], rows[0]["source"]))
                sentence = f"{counted(len(rows), 'file')} {fate}: {names}."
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
        ends = range_text(*(fixed(each["damping_pct"], 1) for each in (low, high)))
        share = f"{len({each.channel for each in curves})} of {len(of.entries['modes']['channels'])}"
        sentence = (
            f"An oscillation at {rounded(hertz, digits=3)}\xa0Hz leads on {share} "
            f"channels{self._within(of)}, with a damping of {ends}\xa0%."
        )
        note = f"In the {low['band']} band."
        if poor := sum(map(is_poor_fit, modes)):
            note += f" {poor} of these {len(modes)} fits are poor, so the damping is only a guide."
        tone: Tone = "warn" if low["damping_pct"] < POOR_DAMPING_PCT else "plain"
        yield Statement(Marked("Oscillation", tone), sentence, note)

    def _modes(self) -> Iterator[Statement]:
        fitted = [each for each in self._summaries if "modes" in each.of.entries]
        if swung := [each for each in fitted if each.damping.unfitted_swings and not each.damping.alarms]:
            sentence = (
                f"A large swing{self._within(swung[0].of)} could not be fitted, so its damping is unknown."
            )
            yield Statement(Marked("Oscillation", "warn"), sentence)
        for choice in ("worst_alarm", "least_damped"):
            if found := [(mode, each) for each in fitted if (mode := getattr(each.damping, choice))]:
                mode, summary = min(found, key=lambda pair: pair[0]["damping_pct"])
                yield self._mode(mode, summary)
                break
        else:
            if fitted and not swung:
                where = self._within(fitted[0].of) if len(fitted) == 1 else ""
                yield Statement(Marked("Oscillation", "plain"), f"No clear oscillation was found{where}.")
            return
        good = [(each.damping.least_damped_good_fit, each) for each in fitted]
        if is_poor_fit(mode) and (known := [(one, each) for one, each in good if one]):
            yield self._mode(*min(known, key=lambda pair: pair[0]["damping_pct"]), "Of the good fits, the")

    def _mode(self, mode: Mode, summary: Summary, lead: str = "The") -> Statement:
        of, word = summary.of, behaviour(mode)
        place = "" if mode["joint"] else f" on {mode['channel']}"
        state = {"steady": "does not die out", "sustained": "is sustained", "": "is the least damped"}.get(
            word, f"is {word}"
        )
        state = "is the least damped, and is well damped" if word == "well damped" else state
        limit = of.entries["modes"]["settings"].get("min_damping")
        against = f", below the limit of {limit:g}\xa0%" if mode["below_limit"] and limit is not None else ""
        if against and limit is not None and straddles(mode, limit):
            against += ", which lies within its 95\xa0% interval"
        sentence = (
            f"{lead} {rounded(mode['frequency_hz'], mode['frequency_sd_hz'], digits=3)}\xa0Hz mode{place}"
            f"{self._within(of)} {state}: its damping is {damping_text(mode)}\xa0%{against}."
        )
        detail = f"In the {mode['band']} band, fitted from {of.time_text(mode['start_s'])}"
        if mode["kind"] in (SUSTAINED, AMBIENT):
            detail += f" to {of.time_text(mode['end_s'])}"
        if not mode["joint"]:
            detail += f", where its amplitude is {amount(mode['amplitude'], mode['unit'], digits=3)}"
        detail += "."
        if not mode["joint"] and mode["energy_pct"] < _LESSER_ENERGY_PCT:
            detail += f" It is a lesser mode, with {mode['energy_pct']:.1f}\xa0% of that fit's energy."
        if is_poor_fit(mode):
            detail += " The fit is poor, so these figures are only a guide."
        elif word == "poorly damped" and not mode["below_limit"]:
            detail += f" Under {POOR_DAMPING_PCT:g}\xa0% is poor by a common rule of thumb."
        if summary.damping.alarms > 1 and lead == "The":
            detail += f" {summary.damping.alarms:,} estimates are below the limit."
        tone: Tone = "warn" if mode["damping_pct"] < POOR_DAMPING_PCT else "plain"
        return Statement(Marked("Oscillation", "fail" if mode["below_limit"] else tone), sentence, detail)

    def _events(self) -> Iterator[Statement]:
        found = [
            (each.levels.events.worst[0], each.of) for each in self._summaries if each.levels.events.worst
        ]
        if not found:
            return
        counts = sum((each.levels.events.counts for each in self._summaries), Counter[str]())
        event, of = max(found, key=lambda pair: depth_pct(pair[0]))
        reference = "nominal" if event["reference"] == "nominal" else "its preceding level"
        verb = {"swell": "swelled", "interruption": "was interrupted, falling"}.get(event["kind"], "dipped")
        what = (
            f"{of.time_text(event['start_s'])}{self._within(of)}, the voltage on {event['affected']} "
            f"{verb} to {event['extreme_pct']:.1f}\xa0% of {reference} for {event_duration(event)}."
        )
        tally = listed([counted(count, kind) for kind, count in counts.most_common()])
        note = f"It is the worst of {tally}." if counts.total() > 1 else ""
        yield Statement(Marked("Voltage event", "warn"), f"At {what}", note)

    def _interharmonics(self) -> Iterator[Statement]:
        searched = [each for each in self._details if each.analysed]
        found = [
            (component, name, detail)
            for detail in searched
            for name, channel in detail.analysed.items()
            if not channel.is_dead and name in detail.trends.strong
            for component in channel.interharmonics
        ]
        every = len(searched) == sum("analyze" in each.of.entries for each in self._summaries)
        if not found:
            strong = [
                channel
                for detail in searched
                for name, channel in detail.analysed.items()
                if channel.figures and name in detail.trends.strong
            ]
            if every and strong:
                verb = "shows" if all(each.windows == 1 for each in strong) else "persists"
                sentence = f"No interharmonic {verb} {wording.limits_text(strong)}."
                unresolved = [each.channel for each in strong if each.figures and each.figures.unresolved]
                note = f"One may hide in a modulated order on {listed(unresolved, 3)}." if unresolved else ""
                yield Statement(Marked("Interharmonic", "plain"), sentence, note)
            return
        # One in the voltage reaches every load on the bus, so it comes before a larger one in a current.
        component, name, detail = max(
            found, key=lambda each: (each[2].of.channels[each[1]]["quantity"] == "voltage", each[0].level_pct)
        )
        yield self._interharmonic(
            component, name, detail, [each[:2] for each in found if each[2] is detail], every
        )

    def _interharmonic(
        self,
        component: InterharmonicFigures,
        name: str,
        detail: Detail,
        found: list[tuple[InterharmonicFigures, str]],
        every: bool,
    ) -> Statement:
        alike = list(dict.fromkeys(channel for each, channel in found if _is_same(each, component)))
        channels = listed(alike, 5) if len(", ".join(alike)) < 40 else counted(len(alike), "channel")
        frequency = with_sd(component.frequency_hz, component.frequency_sd_hz, max_decimals=3)
        if component.behaviour == "gliding":
            frequency = f"{component.lowest_hz:.1f} to {component.highest_hz:.1f}"
        summary, level = detail.analysed[name], wording.level_text(component.level_pct)
        where = f" on {name}" if len(alike) > 1 else ""
        verb = "shows" if summary.windows == 1 or component.behaviour == "bursts" else "persists"
        sentence = (
            f"An interharmonic at {frequency}\xa0Hz {verb} on {channels if len(alike) > 1 else name}"
            f"{self._within(detail.of)}: {level}\xa0% of the fundamental{where}."
        )
        note = (
            f"{capitalised(wording.remarks(component, summary, detail.of.period_text))}."
            if summary.windows > 1
            else ""
        )
        others: list[InterharmonicFigures] = []
        for each, _ in sorted(found, key=lambda pair: -pair[0].level_pct):
            if len(others) < 4 and not any(_is_same(each, known) for known in [component, *others]):
                others.append(each)
        if others:
            hertz = sorted(each.frequency_hz for each in others)
            note += f" Also at {listed(f'{each:.0f}' for each in hertz)}\xa0Hz."
        if not every:
            note += " Only the recordings with the worst figures were searched."
        return Statement(_interharmonic_topic(component.level_pct), sentence, note.strip())

    def _distortion(self) -> Iterator[Statement]:
        in_detail = {each.of.recording for each in self._details} >= {
            each.of.recording for each in self._summaries
        }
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
            f", led by order {order} at {percent(worst.levels_pct[order], worst.sds_pct[order])}\xa0%"
            for order in worst.largest(1)
        )
        verb = "is" if len(found) == 1 else "is highest"
        figure = f"{percent(thd_pct, worst.sds_pct[1])}\xa0%"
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
        return f"{_thd(quantity)} peaks at {percent(thd_pct)}\xa0% on {channel}{self._within(of)}."

    def _tracked_component(self) -> Iterator[Statement]:
        """Where `analyze` did not run, the tracks tell of interharmonics."""
        found = [
            (track, track.level_pct, detail.of)
            for detail in self._details
            if not detail.analysed
            for tracks in detail.tracks.values()
            for track in tracks
            if track.order is None and track.level_pct is not None
        ]
        if found:
            track, level_pct, of = max(found, key=lambda each: each[0].rows * each[1] ** 2)
            sentence = (
                f"A component at {track.frequency_text()}\xa0Hz is tracked on {track.channel}"
                f"{self._within(of)} from {of.time_text(track.first_s)} to {of.time_text(track.last_s)}: "
                f"{rounded(level_pct, digits=2)}\xa0% of the fundamental."
            )
            yield Statement(_interharmonic_topic(level_pct), sentence)

    def _changes(self) -> Iterator[Statement]:
        tracked = [each for each in self._details if any(each.tracks.values())]
        changes = [
            (track.relative_rms, change, track, detail.of)
            for detail in tracked
            for tracks in detail.tracks.values()
            for track in tracks
            for change in track.changes
        ]
        share, change, track, of = max(changes, key=lambda each: each[0], default=(0.0, "", None, None))
        if track and of and share >= _MIN_CHANGE:
            time_s, hertz = track.changes[change]
            sentence = (
                f"A component of {amount(track.rms, track.unit, digits=3)} at {hertz:.1f}\xa0Hz {change} "
                f"on {track.channel} at {of.time_text(time_s)}{self._within(of)}."
            )
            note = f"It is the largest of {len(changes):,} changes." if len(changes) > 1 else ""
            yield Statement(Marked("Change", "plain"), sentence, note)
        elif tracked:
            names = listed((name for each in tracked for name in each.tracks), 5)
            size = f" of over {100 * _MIN_CHANGE:g}\xa0%" if changes else ""
            where = f" in {listed(each.of.name for each in tracked)}" if len(self._summaries) > 1 else ""
            yield Statement(
                Marked("Change", "plain"), f"No component{size} appeared or vanished on {names}{where}."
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


def _interharmonic_topic(level_pct: float) -> Marked:
    return Marked("Interharmonic", "warn" if level_pct >= _NOTABLE_LEVEL_PCT else "plain")


def _is_same(one: InterharmonicFigures, other: InterharmonicFigures) -> bool:
    return abs(one.frequency_hz - other.frequency_hz) < _SAME_FREQUENCY_HZ + 2 * other.frequency_sd_hz


def _thd(quantity: str) -> str:
    return "THD" if quantity == "other" else f"{quantity.capitalize()} THD"
