"""The section that compares stimulation with sham."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.analysis.run.arms import Arms
from rtripple.study.analysis.run.contrasts import (
    BEFORE_S,
    BEHAVIOUR,
    CHECK,
    LATER_S,
    Contrast,
    contrasts,
    detected_on,
)
from rtripple.study.analysis.run.trigger_locked import AFTER_S, TriggerLocked
from rtripple.study.analysis.statistics import LEVEL, holm, known_mean, ratio, standard_error
from rtripple.study.report import charts
from rtripple.study.report.audit import assignment_words
from rtripple.study.report.page import PageTable, Part, Picture, Text, number

_ARMS = {"trigger": ("stimulated", charts.ORANGE), "sham": ("sham", charts.GREEN)}
_BIN_S = 0.5
_COLUMNS = {
    "measure": "Measure",
    "kind": "Kind",
    "unit": "Unit",
    "stimulated": "Stimulated",
    "sham": "Sham",
    "difference": "Difference",
    "low": "95% from",
    "high": "to",
    "p": "p",
    "assignments": "Draws",
    "p_holm": "p, corrected",
}


def section(run: AnalysedRun) -> Iterator[Part]:
    arms = Arms(run)
    locked = TriggerLocked(run, arms) if run.has_signal else None
    found = contrasts(run, arms, locked)
    corrected = np.full(len(found), np.nan)
    for kind in {contrast.kind for contrast in found}:
        rows = [index for index, contrast in enumerate(found) if contrast.kind == kind]
        corrected[rows] = holm([found[index].result.p for index in rows])
    yield Text(
        f"{arms.sizes[0]:,} {run.config.trigger.sham_by}s were stimulated and "
        f"{arms.sizes[1]:,} were sham ({assignment_words(run)})."
    )
    yield from _findings(run, arms, [c for c, p in zip(found, corrected, strict=True) if p < LEVEL])
    yield _time_courses(run, arms, locked)
    if locked:
        yield _spectrograms(arms, locked)
    table = [(*c[:3], *c.result, p) for c, p in zip(found, corrected, strict=True)]
    yield PageTable(_COLUMNS, table, "stimulation")
    yield Text(
        f"After: the {AFTER_S:g} s from {arms.blind_s:g} s, when both arms could see again. Later: "
        f"the next {LATER_S - AFTER_S:g} s. Both stop at the next trigger or sham. Rates are for "
        "each channel and searched minute. Differences are stimulated less sham. Their p-values "
        "and intervals come from drawing the arms again as the run did, and Holm's method corrects "
        "within each kind.",
        "note",
    )


def _findings(run: AnalysedRun, arms: Arms, clear: list[Contrast]) -> Iterator[Text]:
    if run.header["origin"] == "replay" and not len(run.artifacts):
        yield Text(
            "A replay stimulates nothing, so its arms should differ only by chance.", "warning"
        )
    effects = [
        f"{c.measure}, by {number(c.result.difference)} ({number(c.result.low)} to "
        f"{number(c.result.high)})"
        for c in clear
        if c.kind != CHECK
    ]
    yield Text(
        f"The arms differ in: {'; '.join(effects)}."
        if effects
        else "No difference stands out after correction. The intervals say how large one could be."
    )
    if unequal := [contrast.measure for contrast in clear if contrast.kind == CHECK]:
        yield Text(
            f"The arms already differed before the draw, in: {', '.join(unequal)}.", "warning"
        )
    if not run.outcomes:
        yield Text(
            f"To compare {BEHAVIOUR}, give --trials, or name markers with --outcome.", "note"
        )
    elif not arms.by_window:
        yield Text(
            "A trial counts under the arm of its first trigger, which dilutes an effect where it "
            "had several. To study behaviour, set trigger.sham_by to 'window'.",
            "note",
        )


def _time_courses(run: AnalysedRun, arms: Arms, locked: TriggerLocked | None) -> Picture:
    figure, (rates, wave) = charts.panels(2, 2.6)
    events = detected_on(run, run.triggering_channels or run.channels)
    starts = np.r_[
        np.arange(BEFORE_S[1] - _BIN_S, BEFORE_S[0] - _BIN_S, -_BIN_S)[::-1],
        np.nan,
        arms.blind_s + np.arange(0, LATER_S, _BIN_S),
    ]
    bins = [events.between(*arms.windows(s, s + _BIN_S)) for s in np.nan_to_num(starts)]
    counts, minutes = np.array(bins).transpose(1, 2, 0)
    for kind, (name, colour) in _ARMS.items():
        mine = (arms.fired["trial_type"] == kind).to_numpy()
        found, searched = counts[mine].sum(axis=0), minutes[mine].sum(axis=0)
        per_min, error = ratio(found, searched), ratio(np.sqrt(found), searched)
        charts.band(rates, starts + _BIN_S / 2, per_min, error, colour, f"{name} ({mine.sum()})")
        if locked:
            own = locked.voltage_uv[mine]
            charts.band(wave, locked.time_s, known_mean(own), standard_error(own), colour)
    rates.set(title="Ripples", ylabel="Per channel and minute", ylim=(0, None))
    rates.legend(loc="best", handlelength=1)
    _frame(rates, arms)
    if locked:
        wave.set(title="Mean signal", ylabel="µV", xlim=locked.shown_s)
        _frame(wave, arms)
    else:
        charts.say_empty(wave, "the signal was not stored")
    return charts.picture(figure, "Bands are standard errors. Grey: hidden in both arms.")


def _spectrograms(arms: Arms, locked: TriggerLocked) -> Picture:
    figure, axes = charts.panels(3, 2.5, sharey=True)
    stimulated, sham = locked.power_db
    maps = {"Stimulated": stimulated, "Sham": sham, "Difference": stimulated - sham}
    limit = charts.colour_limit(list(maps.values()))
    for panel, (title, values) in zip(axes, maps.items(), strict=True):
        drawn = charts.spectrogram(panel, locked.time_s, locked.frequency_hz, values, limit)
        panel.set(title=title, xlim=locked.shown_s)
        _frame(panel, arms)
    axes[0].set_ylabel("Frequency (Hz)")
    figure.colorbar(drawn, ax=axes, pad=0.01, label="dB")
    return charts.picture(
        figure, "Power on the triggering channel, against that of both arms before the trigger."
    )


def _frame(axes: Axes, arms: Arms) -> None:
    axes.axvspan(0, arms.blind_s, color=charts.SHADE, linewidth=0)
    axes.set_xlabel("Time from trigger or sham (s)")
