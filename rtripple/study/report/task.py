"""Sections that relate ripples to the task."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from rtripple.arrays import Array
from rtripple.errors import listing
from rtripple.recordings import Marker
from rtripple.study import analysis
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.locking import LockedRate
from rtripple.study.analysis.markers import kind_of, matches
from rtripple.study.analysis.recalls import Recall
from rtripple.study.analysis.redundant import CHANNEL_LIMIT, TRIAL_LIMIT
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.report import charts
from rtripple.study.report.page import PageTable, Part, Text, number, shortened

_MOST_KINDS = 6
LEAST_TRIALS = 3
_MOST_PHASES = 24
ALL = "all"
_TRIAL_RULE = (
    "A trial is a marker 2 s or more after the last, with {:g} s of signal on either side."
)


class _Trials(NamedTuple):
    """The usable markers of one kind, and the same split by condition."""

    name: str
    times: Array
    conditions: dict[str, Array]


def marker_locked(run: AnalysedRun) -> Iterator[Part]:
    groups, rows = trial_groups(run), []
    every, floor = run.counted, run.task_floor
    reach_s = run.options.psth_s
    for first in range(0, len(groups), 3):
        figure, axes = charts.panels(3, 3.7, 2, sharex=True)
        for column, group in enumerate(groups[first : first + 3]):
            split = group.conditions or {ALL: group.times}
            rates, real, noise, peaked = (
                {text: side.locked(times, reach_s) for text, times in split.items()}
                for side in (every, *floor, run.peak_floor.real)
            )
            raster, psth = axes[column], axes[column + 3]
            others = {"--": noise, ":": peaked} if floor.channels else {}
            _raster_and_psth(raster, psth, group.name, real if others else rates, others)
            for text, rate in rates.items():
                above = real[text].rate_hz - noise[text].rate_hz
                bins = zip(*rate[:3], noise[text].rate_hz, above, peaked[text].rate_hz, strict=True)
                rows += [(group.name, text, rate.trials, *values) for values in bins]
        for column in range(len(groups) - first, 3):
            axes[column].set_axis_off()
            axes[column + 3].set_axis_off()
        axes[0].set_ylabel("Trial")
        axes[3].set_ylabel("Ripples / s on a channel")
        top = max(panel.get_ylim()[1] for panel in axes[3 : 3 + len(groups) - first])
        for panel in axes[3:]:
            panel.set_ylim(0, top)
        lines = "Dashed: the noise floor. Dotted: the events with a spectral peak."
        yield charts.picture(figure, lines if floor.channels else "")
    yield floor_note(run)
    method = "In 100 ms bins under a 5-bin triangle, with the standard error."
    yield Text(f"{method} {_TRIAL_RULE.format(reach_s)}", "note")
    columns: tuple[str, ...] = ("marker", "condition", "trials", "time_s", "rate_hz", "sem_hz")
    columns += ("floor_hz", "above_floor_hz", "peaked_hz")
    yield PageTable(dict.fromkeys(columns, ""), rows, "marker-locked-rate", shown=0)


def floor_note(run: AnalysedRun) -> Text:
    covered, every = run.task_floor.channels, run.channels
    if not covered:
        return Text(
            "There is no noise floor here: it needs the run's signal, and --noise-floor-s above 0. "
            "A task's high gamma alone can raise these rates.",
            "warning",
        )
    text = (
        "The noise floor is the run's detector on a surrogate that swells when the signal does, "
        "but holds no ripples. Where a rate rises with its floor, look at the events with a "
        "spectral peak of their own: if those do not rise, only the noise did."
    )
    if len(covered) < len(every):
        text += (
            f" The figure, the floor and all that is compared with it cover {len(covered)} of "
            f"{len(every)} channels: {listing(covered, 8)}. Choose others with --channel."
        )
    return Text(text, "note")


def _raster_and_psth(
    raster: Axes,
    psth: Axes,
    name: str,
    rates: dict[str, LockedRate],
    others: dict[str, dict[str, LockedRate]],
) -> None:
    first = 1
    for (text, rate), colour in zip(rates.items(), charts.SERIES, strict=False):
        charts.ticks(raster, rate.lag_s, first + rate.trial, colour)
        first += rate.trials
        charts.band(psth, *rate[:3], colour, f"{charts.label(text)} ({rate.trials})")
        for line_style, other in others.items():
            psth.plot(rate.time_s, other[text].rate_hz, line_style, color=colour, linewidth=1)
    raster.set(title=charts.label(name, 34), ylim=(first - 0.5, 0.5), yticks=[1, first - 1])
    headroom = 1 + 0.2 * len(rates)
    psth.set(
        xlim=(rate.time_s[0] - 0.05, rate.time_s[-1] + 0.05),
        ylim=(0, headroom * psth.get_ylim()[1]),
    )
    psth.set_xlabel("Time from marker (s)")
    psth.legend(loc="upper right", handlelength=1, borderaxespad=0, labelspacing=0.1)
    for panel in raster, psth:
        panel.axvline(0, color=charts.GREY, linewidth=0.8, zorder=0)


def phases_of(run: AnalysedRun) -> dict[str, Array]:
    found = run.trials.phases if run.trials and not run.options.phases else {}
    found = found or analysis.task_phases(run.markers, run.end_s, run.options.phases)
    return dict(list(found.items())[:_MOST_PHASES])


def phases(run: AnalysedRun) -> Iterator[Part]:
    if not (run.trials and run.trials.phases):
        need_task(run)
    stretches, floor = phases_of(run), run.task_floor
    results = analysis.rate_by_phase(run.ripples, stretches, run.watched_on)
    if not any(result.seconds for result in results.values()):
        raise LackingError(
            "No task phase was found in the searched time. Give them as --phase NAME=OPEN,CLOSE; "
            f"the markers are {marker_names(run)}."
        )
    real, noise, peaked = (
        [side.per_min(own) for own in stretches.values()] for side in (*floor, run.peak_floor.real)
    )
    drawn = floor.real if floor.channels else run.counted
    per_min = np.array([drawn.per_min(own) for own in stretches.values()])
    errors = per_min / np.sqrt([max(drawn.during(own).count, 1) for own in stretches.values()])
    figure, (axes,) = charts.panels(1, 0.7 + 0.35 * len(results))
    charts.beside_floor(axes, list(results), per_min, noise, errors)
    yield charts.picture(figure, "Whiskers are the Poisson standard error.")
    columns = {
        "phase": "Phase",
        "ripples": "Ripples",
        "searched_s": "Searched (s)",
        "per_min": "Per channel and minute",
        "duration_ms": "Duration (ms)",
        "amplitude_uv": "Amplitude (µV)",
        "frequency_hz": "Frequency (Hz)",
        "floor_per_min": "Noise floor",
        "above_floor_per_min": "Above the floor",
        "peaked_per_min": "With a peak",
    }
    rows = [
        (name, *r[:2], 60 * r.rate_hz, *r[3:6], noise[i], real[i] - noise[i], peaked[i])
        for i, (name, r) in enumerate(results.items())
    ]
    yield PageTable(columns, rows, "phases")
    yield floor_note(run)


def redundant(run: AnalysedRun) -> Iterator[Part]:
    group, names = trial_groups(run)[0], run.channels
    result = analysis.redundancy(list(run.peaks.values()), group.times)
    if np.isfinite(result.mean):
        repeats = result.mean >= CHANNEL_LIMIT
        yield Text(
            f"Around {group.name}, the channels' 10 ms PSTHs correlate by {number(result.mean)} on "
            f"average. Sakon and Kahana drop a session at {CHANNEL_LIMIT} or more.",
            "warning" if repeats else "plain",
        )
    matrix = np.where(
        np.eye(len(names)), -np.inf, np.nan_to_num(result.between_channels, nan=-np.inf)
    )
    rows = []
    for name, others, trials in zip(names, matrix, result.between_trials, strict=True):
        nearest = others.max()
        flags = ["like another channel"] * int(nearest >= CHANNEL_LIMIT)
        flags += ["repeats across trials"] * int(trials > TRIAL_LIMIT)
        twin = names[others.argmax()] if np.isfinite(nearest) else ""
        rows.append((name, twin, nearest, trials, ", ".join(flags)))
    columns = {
        "channel": "Channel",
        "most_like": "Most like",
        "channel_r": "r with it",
        "trial_r": "r between trials",
        "flag": "Flag",
    }
    yield PageTable(columns, rows, "redundancy")
    yield Text(
        f"Flags: r of {CHANNEL_LIMIT} or more with a channel, or above {TRIAL_LIMIT} between "
        "trials. With few trials or many channels, some come by chance.",
        "note",
    )


def need_task(run: AnalysedRun) -> None:
    if not run.markers:
        raise LackingError("The run has no markers.")
    run.need_ripples()


def marker_names(run: AnalysedRun) -> str:
    common = Counter(marker.text for marker in run.markers).most_common()
    return listing((shortened(text, 40) for text, _ in common), most=6)


def recalls_of(run: AnalysedRun) -> list[Recall]:
    options = run.options
    return analysis.sort_recalls(run.markers, options.recall, options.intrusions, options.lists)


def trial_groups(run: AnalysedRun) -> list[_Trials]:
    """The recalls, then the markers that were asked for or else the commonest kinds."""
    need_task(run)
    groups = [_trials(run, "recall", {recall.text for recall in recalls_of(run)}.__contains__)]
    groups += [_trials(run, p, partial(matches, patterns=[p])) for p in run.options.markers]
    if not run.options.markers:
        kinds = {text: kind_of(text) for text in {marker.text for marker in run.markers}}
        for kind, _ in Counter(kinds[m.text] for m in run.markers).most_common(2 * _MOST_KINDS):
            texts = {text for text, its in kinds.items() if its == kind}
            group = _trials(run, kind, texts.__contains__)
            if not np.isin(group.times, groups[0].times).all():
                groups.append(group)
    groups = [group for group in groups if len(group.times) >= LEAST_TRIALS]
    if not groups:
        raise LackingError(
            f"No kind of marker has {LEAST_TRIALS} trials. "
            f"{_TRIAL_RULE.format(run.options.psth_s)} Group them with --marker PATTERN; "
            f"the markers are {marker_names(run)}."
        )
    return groups if run.options.markers else groups[:_MOST_KINDS]


def _trials(run: AnalysedRun, name: str, belongs: Callable[[str], bool]) -> _Trials:
    chosen = [marker for marker in run.markers if belongs(marker.text)]
    usable = analysis.usable_markers(
        [marker.time_s for marker in chosen], run.running, run.options.psth_s
    )
    chosen = [marker for marker, keep in zip(chosen, usable, strict=True) if keep]
    return _Trials(name, np.array([marker.time_s for marker in chosen]), split_by_text(chosen))


def split_by_text(markers: Sequence[Marker | Recall]) -> dict[str, Array]:
    texts = sorted({marker.text for marker in markers})
    # Many different texts are items, such as the words of a list, and not conditions.
    return {
        text: np.array([marker.time_s for marker in markers if marker.text == text])
        for text in (texts if 2 <= len(texts) <= min(len(charts.SERIES), len(markers) / 2) else [])
    }
