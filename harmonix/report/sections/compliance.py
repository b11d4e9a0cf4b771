"""The verdict, the sentences about limits, and the section that shows the margins."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from harmonix.compliance.findings import Finding
from harmonix.compliance.lost_phases import LOST_PHASE
from harmonix.compliance.stored import explanation
from harmonix.compliance.verdict import is_lower_limit, subject, symbol, value_and_limit
from harmonix.formatting import capitalised, counted, listed, margin, sentences
from harmonix.report.charts import spectra
from harmonix.report.charts.gallery import Gallery
from harmonix.report.groups import grouped
from harmonix.report.limits import Limits, Place, period_of
from harmonix.report.page import Block, Cell, Marked, Paragraph, Ruling, Section, Statement, Table
from harmonix.report.prescan import Summary
from harmonix.report.store import Store
from harmonix.standards.quantities import FLICKER, FREQUENCY, QUANTITY_OF, VOLTAGE_VARIATIONS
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
_NAMES = {
    FREQUENCY.name: "Frequency",
    VOLTAGE_VARIATIONS.name: "RMS voltage",
    FLICKER.name: "Flicker {}",
    "rapid_voltage_changes": "A rapid voltage change",
    "voltage_bands": "The highest {}",
}


def ruling(store: Store, limits: Limits, summaries: Sequence[Summary]) -> Ruling:
    verdict = limits.verdict
    clauses = [
        (VERDICTS[scope.verdict], capitalised(scope.name), "; ".join(scope.caveats))
        for scope in verdict.scopes()
    ]
    damping = list(_damping_clauses(summaries))
    outcomes = {mark.text for mark, _, _ in clauses + damping}
    against = [*limits.titles.values(), *(["a minimum damping"] if damping else [])]
    basis = f"Judged against {', and '.join(against[:3])}{', and others' if len(against) > 3 else ''}."
    notes = list(_scope_notes(store, limits, summaries))
    if "fail" in outcomes:
        headline = Marked("Limits exceeded", "fail")
        stations = {each.of.station for each in summaries}
        if len(stations) > 1 and (over := {each.of.station for each in summaries if each.is_over_limit}):
            basis = f"At {len(over):,} of {len(stations):,} stations. {basis}"
    elif "pass" in outcomes:
        is_partial = any(caveats for _, _, caveats in clauses) or len(outcomes) > 1
        is_partial |= bool(verdict.not_measured or store.unread or _unjudged(limits, summaries))
        headline = Marked("Within limits, as far as assessed" if is_partial else "Within limits", "pass")
    elif outcomes:
        headline = Marked("Nothing could be assessed", "warn")
        basis = f"This is neither a pass nor a fail against {listed(against, 2)}."
        notes[:0] = [f"The first reason: {why.cause}." for _, why, _ in verdict.reasons()[:1]]
    elif summaries:
        headline = Marked("No limits were checked", "plain")
        basis = "This report gives measurements. It does not say whether they meet a standard."
    else:
        headline = Marked("No results in this period" if store.is_narrowed else "No results", "warn")
        basis = "No recording was analysed, so nothing was measured and no limits were checked."
    return Ruling(headline, basis, clauses + damping, notes)


def _damping_clauses(summaries: Sequence[Summary]) -> Iterator[tuple[Marked, str, str]]:
    by_limit: defaultdict[float, list[Summary]] = defaultdict(list)
    for each in summaries:
        entry = each.of.entries.get("modes")
        if entry and (limit := entry["settings"].get("min_damping")) is not None:
            by_limit[limit].append(each)
    for limit, judged in sorted(by_limit.items()):
        scope = (
            f"{len(judged):,} of {len(summaries):,} recordings checked"
            if len(judged) < len(summaries)
            else ""
        )
        outcome = "fail" if any(each.damping.alarms for each in judged) else "pass"
        if outcome == "pass" and any(each.damping.unfitted_swings for each in judged):
            outcome, scope = "not_assessed", "a large swing could not be fitted"
        if outcome == "pass" and not any(each.damping.count for each in judged):
            outcome, scope = "not_assessed", "no oscillation was found"
        yield VERDICTS[outcome], f"Damping of at least {limit:g} %", scope


def _unjudged(limits: Limits, summaries: Sequence[Summary]) -> list[Summary]:
    """Recordings that a standard's verdict does not speak for."""
    return [each for each in summaries if limits.places and not np.isfinite(each.margin_pct)]


def _scope_notes(store: Store, limits: Limits, summaries: Sequence[Summary]) -> Iterator[str]:
    verdict = limits.verdict
    if any(scope.is_indicative for scope in verdict.scopes()):
        yield "An indicative verdict rests on less data than the standard asks for."
    yield from (f"{each[:1].upper()}{each[1:]}." for each in verdict.left_out()[:_MAX_SENTENCES])
    if verdict.not_measured:
        yield f"Not judged: {listed(verdict.not_measured, 8)}."
    if verdict.overall != "not_assessed" and (left := _unjudged(limits, summaries)):
        names = listed(each.of.name for each in left)
        share = f"{len(left):,} of the {len(summaries):,} recordings"
        yield f"The standard's verdict does not cover {names if len(left) <= 2 else share}."
    if not limits.places and any(_damping_clauses(summaries)):
        yield "No power-quality standard was checked."
    if limits.judged_again:
        yield "The limits were applied to this period alone."
    if limits.overhangs:
        yield "The verdict is of whole periods that reach outside the one shown here."
    if store.clockless:
        yield f"Left out for want of a clock: {listed([each.name for each in store.clockless], 2)}."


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
        figure = _figure(value, worst)
        if any(value_and_limit(each)[0] != value for each in alike):
            figure = f"{'down' if is_lower_limit(worst) else 'up'} to {figure} on {worst['channel']}"
        at = f" at {place}" if name_places else ""
        side = "under" if is_lower_limit(worst) else "over"
        excess = "" if _is_two_sided(worst) else f", which is {margin(worst['margin_pct'])[1:]}\xa0% over"
        sentence = (
            f"{_what(worst)} is {side} its limit on {listed(names)}{at}: "
            f"{figure} against {_limit(limit, worst)}{excess}."
        )
        rest = _rest(list(failures)[len(told) :], name_places) if number == len(told) else ""
        if worst["quantity"] == LOST_PHASE:
            lost = f"No voltage on {listed(names)}{at} at any time: {figure}."
            yield Statement(Marked("Lost phase", "fail"), lost, rest.strip())
            continue
        yield Statement(Marked(f"{capitalised(side)} limit", "fail"), sentence, _how(worst) + rest)
    if findings and not failures:
        closest = findings[0]
        value, limit = value_and_limit(closest)
        place = f" at {limits.place_name(closest)}" if name_places else ""
        sentence = (
            f"{_what(closest)} on {closest['channel']}{place} comes closest to its limit: "
            f"{_figure(value, closest)} against {_limit(limit, closest)}, a margin of "
            f"{margin(closest['margin_pct'])[1:]}\xa0%."
        )
        yield Statement(Marked("Least margin", "pass"), sentence, _how(closest))


def _rest(keys: list[tuple[str, str, str]], name_places: bool) -> str:
    if not keys:
        return ""
    others = [f"{what} at {place}" if name_places else what for place, _, what in keys]
    # Only the smallest margins are kept, so a count of the rest could fall short.
    unique = list(dict.fromkeys(others))
    text = listed(unique) if len(unique) <= 5 else ", ".join(unique[:4]) + " and more"
    return f" Also over: {text}."


def _figure(value: str, finding: Finding) -> str:
    return f"{value}\xa0{finding['unit'].replace('% of ', '% of the ')}".rstrip()


def _limit(limit: str, finding: Finding) -> str:
    return f"{limit}\xa0{symbol(finding)}".rstrip()


def _side(finding: Finding) -> str:
    quantity = QUANTITY_OF.get(finding["quantity"])
    return quantity.measured_on if quantity else ""


def _is_two_sided(finding: Finding) -> bool:
    return finding["quantity"] in (FREQUENCY.name, VOLTAGE_VARIATIONS.name)


def _what(finding: Finding) -> str:
    if finding["quantity"] in _NAMES:
        return _NAMES[finding["quantity"]].format(subject(finding))
    if np.isfinite(finding["order"]):
        return f"Harmonic {_side(finding)} of {subject(finding)}"
    return capitalised(sentences(_side(finding), subject(finding)))


def _how(finding: Finding) -> str:
    if finding["basis"] != "full":
        return f"Indicative: {finding['why'].cause}."
    return f"By the {', '.join(filter(None, [_statistic(finding), period_of(finding)]))}."


def _statistic(finding: Finding) -> str:
    """Such as `weekly 95th percentile of 10min values`: what was taken, where that is not what was asked."""
    match = re.fullmatch(r"(\w+) p([\d.]+) of \w+", finding["statistic"])
    if match is None:
        return str(finding["statistic"])
    rank = "maximum" if match[2] == "100" else f"{match[2]}th percentile"
    if _is_two_sided(finding):
        rank = "extreme" if match[2] == "100" else f"{rank} of the deviation"
    return sentences(
        match[1] if finding["basis"] == "full" else "", f"{rank} of {finding['interval']} values"
    )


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
            [capitalised(clause), listed(channels, 5), why.cause]
            for clause, why, channels in reasons[:_MAX_REASONS]
        ]
        left = len(reasons) - len(rows)
        note = f"{left:,} more reasons are in the findings table." if left else ""
        table = Table("not-assessed", ["=Not assessed", "Channels", "Reason"], rows, note)
        blocks.append(table.without_empty_columns(""))
    notes = {
        explanation(entry, note): entry["station"] for entry in store.checks for note in entry["warnings"]
    }
    fresh = [note for note in notes if not any(note.reasons == why.reasons for _, why, _ in reasons)]
    blocks += [
        Paragraph(f"{note.cause}.", f"{notes[note]}:" if name_places else "Note:")
        for note in fresh[:_MAX_REASONS]
    ]
    if len(fresh) > _MAX_REASONS:
        blocks.append(
            Paragraph(f"{len(fresh) - _MAX_REASONS:,} more are in the results' manifest.", "Notes:")
        )
    blocks += [Paragraph(each, "These limits:", is_small=True) for each in limits.notes]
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
        what = capitalised(quantity.replace("_", " "))
        how = ", ".join(filter(None, [_statistic(worst), period_of(worst)]))
        basis = "" if worst["basis"] == "full" else " (indicative)"
        caption = sentences(
            f"{what} against its limits at {place.name}: the {how}{basis}.",
            f"The 2 of {len(sets)} sets of channels with the least margin are shown."
            if len(sets) > 2
            else "",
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
    is_all_percent = all(symbol(each) == "%" for each in findings)
    days = [str(each["period_start"])[:10].replace("NaT", "") for each in findings]
    rows: list[list[Cell]] = [
        [
            VERDICTS[each["verdict"]],
            limits.place_name(each) if name_places else "",
            each["channel"],
            subject(each) + (" (current)" if _side(each) == "current" and np.isfinite(each["order"]) else ""),
            *(text if is_all_percent else _limit(text, each) for text in value_and_limit(each)),
            margin(each["margin_pct"]),
            f"{each['statistic'].rpartition(' ')[0]} {each['interval']}",
            day if len(set(days)) > 1 else "",
            each["basis"],
        ]
        for each, day in zip(findings, days, strict=True)
    ]
    bases = [x["unit"].removeprefix("% of ") for x in findings if symbol(x) == "%"]
    unit = ", %" if is_all_percent else ""
    headings = ["=Verdict", "Place", "Channel", "=Quantity", f">Value{unit}", f">Limit{unit}", ">Margin, %"]
    counts = limits.verdict.counts
    values = f"percentages of the {listed(bases)}" if unit else "in each quantity's own unit"
    note = (
        f"The smallest margins, each the worst of its channel and order. Of "
        f"{counted(counts['fail'] + counts['pass'], 'comparison')} with a limit, {counts['fail']:,} "
        f"failed. Values are {values}, and a margin is a percentage of its limit."
    )
    if any(map(_is_two_sided, findings)):
        note += " For frequency and RMS voltage, it is a percentage of the allowed deviation."
    table = Table("margins", [*headings, "Statistic", "=From", "=Basis"], rows, note)
    yield table.without_empty_columns("")
