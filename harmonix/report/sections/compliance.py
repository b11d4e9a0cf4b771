"""The verdict, the sentences about limits, and the section that shows the margins."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from harmonix.compliance.verdict import Finding, subject, value_and_limit
from harmonix.report import words
from harmonix.report.charts import spectra
from harmonix.report.charts.gallery import Gallery
from harmonix.report.groups import grouped
from harmonix.report.limits import Limits, Place, period_of
from harmonix.report.page import Block, Cell, Marked, Paragraph, Ruling, Section, Statement, Table
from harmonix.report.prescan import Summary
from harmonix.report.reasons import without_advice
from harmonix.report.store import Store
from harmonix.tables import Rows

VERDICTS = {
    "fail": Marked("fail", "fail"),
    "pass": Marked("pass", "pass"),
    "not_assessed": Marked("not assessed", "warn"),
}

_MAX_SENTENCES = 3
_MIN_MARGINS, _MAX_MARGINS = 8, 24
_MAX_CHARTED_PLACES = 4
_MAX_REASONS = 8
_EVERY = 10_000


def ruling(store: Store, limits: Limits, summaries: Sequence[Summary]) -> Ruling:
    verdict = limits.verdict
    clauses = [
        (VERDICTS[scope.verdict], words.capitalised(scope.name), "; ".join(scope.caveats))
        for scope in verdict.scopes()
    ]
    damping = list(_damping_clauses(summaries))
    outcomes = {mark.text for mark, _, _ in clauses + damping}
    against = list(limits.titles.values()) + ["a minimum damping"] * bool(damping)
    basis = f"Judged against {', and '.join(against[:3])}{', and others' * (len(against) > 3)}."
    notes = list(_scope_notes(store, limits, summaries))
    if "fail" in outcomes:
        headline = Marked("Limits exceeded", "fail")
        stations = {each.of.station for each in summaries}
        if len(stations) > 1 and (over := {each.of.station for each in summaries if each.is_over_limit}):
            basis = f"At {len(over):,} of {len(stations):,} stations. {basis}"
    elif "pass" in outcomes:
        is_partial = any(caveats for _, _, caveats in clauses) or len(outcomes) > 1
        is_partial |= bool(verdict.not_measured or store.unread or _unjudged(limits, summaries))
        headline = Marked("Within limits" + ", as far as assessed" * is_partial, "pass")
    elif outcomes:
        headline = Marked("Nothing could be assessed", "warn")
        basis = f"This is neither a pass nor a fail against {words.listed(against, 2)}."
        notes[:0] = [f"The first reason: {without_advice(why)}." for _, why, _ in verdict.reasons()[:1]]
    elif summaries:
        headline = Marked("No limits were checked", "plain")
        basis = "This report gives measurements. It does not say whether they meet a standard."
    else:
        headline = Marked("No results" + " in this period" * store.is_narrowed, "warn")
        basis = "No recording was analysed, so nothing was measured and no limits were checked."
    return Ruling(headline, basis, clauses + damping, notes)


def _damping_clauses(summaries: Sequence[Summary]) -> Iterator[tuple[Marked, str, str]]:
    by_limit: defaultdict[float, list[Summary]] = defaultdict(list)
    for each in summaries:
        entry = each.of.entries.get("modes")
        if entry and (limit := entry["settings"].get("min_damping")) is not None:
            by_limit[limit].append(each)
    for limit, judged in sorted(by_limit.items()):
        scope = f"{len(judged):,} of {len(summaries):,} recordings checked" * (len(judged) < len(summaries))
        outcome = "fail" if any(each.damping.alarms for each in judged) else "pass"
        if outcome == "pass" and not any(each.damping.count for each in judged):
            outcome, scope = "not_assessed", "no oscillation was found"
        yield VERDICTS[outcome], f"Damping of at least {limit:g} %", scope


def _unjudged(limits: Limits, summaries: Sequence[Summary]) -> list[Summary]:
    """Recordings that a standard's verdict does not speak for."""
    return [each for each in summaries if limits.places and not np.isfinite(each.margin_pct)]


def _scope_notes(store: Store, limits: Limits, summaries: Sequence[Summary]) -> Iterator[str]:
    verdict = limits.verdict
    if any("indicative" in caveat for scope in verdict.scopes() for caveat in scope.caveats):
        yield "An indicative verdict rests on less data than the standard asks for."
    if verdict.not_measured:
        yield f"Not judged: {words.listed(verdict.not_measured, 8)}."
    if verdict.overall != "not_assessed" and (left := _unjudged(limits, summaries)):
        names = words.listed(each.of.name for each in left)
        share = f"{len(left):,} of the {len(summaries):,} recordings"
        yield f"The standard's verdict does not cover {names if len(left) <= 2 else share}."
    if not limits.places and any(_damping_clauses(summaries)):
        yield "No power-quality standard was checked."
    if limits.judged_again:
        yield "The limits were applied to this period alone."
    if limits.overhangs:
        yield "The verdict is of whole periods that reach outside the one shown here."
    if store.clockless:
        yield f"Left out for want of a clock: {words.listed([each.name for each in store.clockless], 2)}."


def statements(limits: Limits, *, name_places: bool) -> Iterator[Statement]:
    findings = limits.verdict.smallest_margins(_EVERY)
    failures: defaultdict[tuple[str, str, str], list[Finding]] = defaultdict(list)
    for each in findings:
        if each["verdict"] == "fail":
            failures[limits.place_name(each), each["quantity"], subject(each)].append(each)
    told = list(failures.items())[:_MAX_SENTENCES]
    for number, ((place, _, _), alike) in enumerate(told, 1):
        worst, names = alike[0], sorted(each["channel"] for each in alike)
        value, limit = value_and_limit(worst)
        figure = f"{value}\xa0{_unit(worst)}"
        if any(value_and_limit(each)[0] != value for each in alike):
            figure = f"up to {figure} on {worst['channel']}"
        sentence = (
            f"{_what(worst)} is over its limit on {words.listed(names)}{f' at {place}' * name_places}: "
            f"{figure} against {limit}\xa0%, which is {words.margin(worst['margin_pct'])[1:]}\xa0% over."
        )
        rest = _rest(list(failures)[len(told) :], name_places) if number == len(told) else ""
        yield Statement(Marked("Over limit", "fail"), sentence, _how(worst) + rest)
    if findings and not failures:
        closest = findings[0]
        value, limit = value_and_limit(closest)
        place = f" at {limits.place_name(closest)}" * name_places
        sentence = (
            f"{_what(closest)} on {closest['channel']}{place} comes closest to its limit: {value}\xa0"
            f"{_unit(closest)} against {limit}\xa0%, a margin of "
            f"{words.margin(closest['margin_pct'])[1:]}\xa0%."
        )
        yield Statement(Marked("Least margin", "pass"), sentence, _how(closest))


def _rest(keys: list[tuple[str, str, str]], name_places: bool) -> str:
    if not keys:
        return ""
    others = [f"{what} at {place}" if name_places else what for place, _, what in keys]
    # Only the smallest margins are kept, so a count of the rest could fall short.
    unique = list(dict.fromkeys(others))
    text = words.listed(unique) if len(unique) <= 5 else ", ".join(unique[:4]) + " and more"
    return f" Also over: {text}."


def _unit(finding: Finding) -> str:
    return str(finding["unit"]).replace("% of ", "% of the ")


def _what(finding: Finding) -> str:
    side = "current" if "current" in finding["quantity"] else "voltage"
    if np.isfinite(finding["order"]):
        return f"Harmonic {side} of {subject(finding)}"
    return f"{side.capitalize()} {subject(finding)}"


def _how(finding: Finding) -> str:
    if finding["basis"] != "full":
        return f"Indicative: {without_advice(finding['reason'])}."
    return f"By the {', '.join(filter(None, [_statistic(finding), period_of(finding)]))}."


def _statistic(finding: Finding) -> str:
    """Such as `weekly 95th percentile of 10min values`: what was taken, where that is not what was asked."""
    match = re.fullmatch(r"(\w+) p([\d.]+) of \w+", finding["statistic"])
    if match is None:
        return str(finding["statistic"])
    rank = "maximum" if match[2] == "100" else f"{match[2]}th percentile"
    return f"{match[1]} " * bool(finding["basis"] == "full") + f"{rank} of {finding['interval']} values"


def section(store: Store, limits: Limits, gallery: Gallery, *, name_places: bool) -> Section:
    blocks: list[Block] = []
    places = sorted((each for each in limits.places.values() if each.tightest), key=lambda p: p.margin_pct)
    failing = sum(each.margin_pct < 0 for each in places)
    for place in places[: min(max(failing, 2), _MAX_CHARTED_PLACES)]:
        blocks += _charts(store, limits, place, gallery)
    blocks += _margins(limits, name_places)
    reasons = limits.verdict.reasons()
    if reasons:
        rows = [
            [words.capitalised(clause), words.listed(channels, 5), without_advice(why)]
            for clause, why, channels in reasons[:_MAX_REASONS]
        ]
        note = f"{len(reasons) - len(rows):,} more reasons are in the findings table." * (
            len(reasons) > len(rows)
        )
        table = Table("not-assessed", ["=Not assessed", "Channels", "Reason"], rows, note)
        blocks.append(table.without_empty_columns(""))
    notes = {note: entry["station"] for entry in store.checks for note in entry["warnings"]}
    fresh = [note for note in notes if not any(note.endswith(why) for _, why, _ in reasons)]
    blocks += [
        Paragraph(f"{without_advice(note).rstrip('.')}.", f"{notes[note]}:" if name_places else "Note:")
        for note in fresh[:3]
    ]
    return Section("limits", "Limits", blocks, "; ".join(limits.titles.values()))


def _charts(store: Store, limits: Limits, place: Place, gallery: Gallery) -> Iterator[Block]:
    described = {
        name: channel
        for of in store.inputs
        if limits.place_of(of) is place
        for name, channel in of.channels.items()
    }
    for quantity, rows in sorted(place.tightest.items(), key=lambda pair: pair[1]["margin_pct"].min()):
        worst = {name: values[rows["margin_pct"].argmin()] for name, values in rows.columns.items()}
        names = list(dict.fromkeys(rows["channel"].tolist()))
        sets = [each.names for each in grouped(described.values(), names)]
        if {name for each in sets for name in each} != set(names):
            sets = [tuple(names[first : first + 3]) for first in range(0, len(names), 3)]
        sets.sort(key=lambda each: rows["margin_pct"][np.isin(rows["channel"], each)].min())
        what = words.capitalised(quantity.replace("_", " "))
        when = f", {period_of(worst)}" * bool(period_of(worst))
        caption = (
            f"{what} against its limits at {place.name}: the {_statistic(worst)}{when}"
            + " (indicative)" * (worst["basis"] != "full")
            + f". The 2 of {len(sets)} sets of channels with the least margin are shown" * (len(sets) > 2)
            + "."
        )
        bars = [_bars(rows, each) for each in sets[:2]]
        yield gallery.chart(f"limits {place.name} {quantity}", caption, partial(spectra.harmonic_bars, bars))


def _bars(rows: Rows, names: Sequence[str]) -> spectra.Bars:
    own = rows.take(np.isin(rows["channel"], names))
    levels: dict[str, dict[int, float]] = {name: {} for name in names}
    limits, failing = {}, set()
    for name, order, value, limit, verdict in zip(
        *(own[column].tolist() for column in ("channel", "order", "value", "limit", "verdict")), strict=True
    ):
        levels[name][int(order)], limits[int(order)] = value, limit
        if verdict == "fail":
            failing.add((name, int(order)))
    return spectra.Bars(levels, own["unit"][0], limits, frozenset(failing))


def _margins(limits: Limits, name_places: bool) -> Iterator[Table]:
    findings = limits.verdict.smallest_margins(_MAX_MARGINS)
    failing = sum(each["verdict"] == "fail" for each in findings)
    findings = findings[: max(_MIN_MARGINS, failing + 3)]
    if not findings:
        return
    days = [str(each["period_start"])[:10].replace("NaT", "") for each in findings]
    rows: list[list[Cell]] = [
        [
            VERDICTS[each["verdict"]],
            limits.place_name(each) * name_places,
            each["channel"],
            subject(each) + (" (current)" if each["quantity"] == "harmonic_current" else ""),
            *value_and_limit(each),
            words.margin(each["margin_pct"]),
            f"{each['statistic'].rpartition(' ')[0]} {each['interval']}",
            day * (len(set(days)) > 1),
            each["basis"],
        ]
        for each, day in zip(findings, days, strict=True)
    ]
    headings = ["=Verdict", "Place", "Channel", "=Quantity", ">Value, %", ">Limit, %", ">Margin, %"]
    counts = limits.verdict.counts
    bases = words.listed([each["unit"].removeprefix("% of ") for each in findings])
    note = (
        f"The smallest margins, each the worst of its channel and order. Of "
        f"{words.counted(counts['fail'] + counts['pass'], 'comparison')} with a limit, {counts['fail']:,} "
        f"failed. Values are percentages of the {bases}, and a margin is a percentage of its limit."
    )
    table = Table("margins", [*headings, "Statistic", "=From", "=Basis"], rows, note)
    yield table.without_empty_columns("")
