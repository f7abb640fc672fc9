"""The section that compares stimulation with sham."""

from collections.abc import Iterator

from matplotlib.axes import Axes
from pandas import DataFrame

from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.analysis.run.arms import Arms
from rtripple.study.analysis.run.stimulation import (
    BEHAVIOUR,
    CHECK,
    LATER_S,
    arms_of,
    rates_around_triggers,
    signal_around_triggers,
    stimulation_tests,
)
from rtripple.study.analysis.run.trigger_locked import AFTER_S, TriggerLocked
from rtripple.study.analysis.statistics import (
    LEVEL,
    known_mean,
    standard_error,
)
from rtripple.study.report import charts
from rtripple.study.report.audit import assignment_words
from rtripple.study.report.page import (
    Part,
    Picture,
    Text,
    number,
    table_of,
)

_ARMS = {"trigger": ("stimulated", charts.ORANGE), "sham": ("sham", charts.GREEN)}
DIFFERENCE = "Difference (stimulated \N{MINUS SIGN} sham)"


def section(run: AnalysedRun) -> Iterator[Part]:
    arms, tests = arms_of(run), stimulation_tests(run)
    stimulated, shams = arms.sizes
    yield Text(
        f"{stimulated:,} {run.config.trigger.sham_by}s were stimulated and {shams:,} were sham "
        f"({assignment_words(run)})."
    )
    yield from _findings(run, arms, tests[tests["p_holm"] < LEVEL])
    yield _time_courses(run, arms)
    if run.has_signal:
        yield _spectrograms(arms, signal_around_triggers(run))
    yield table_of(tests, "stimulation", {"difference": DIFFERENCE, "assignments": "Draws"})
    yield Text(
        f"After: the {AFTER_S:g} s from {arms.blind_s:g} s, when both arms could see again. Later: "
        f"the next {LATER_S - AFTER_S:g} s. Both stop at the next trigger or sham. Rates are for "
        "each channel and searched minute. The p-values and intervals come from drawing the arms "
        "again as the run did, and Holm's method corrects within each kind.",
        "note",
    )


def _findings(run: AnalysedRun, arms: Arms, clear: DataFrame) -> Iterator[Text]:
    if run.header["origin"] == "replay" and not len(run.artifacts):
        yield Text(
            "A replay stimulates nothing, so its arms should differ only by chance.", "warning"
        )
    effects = [
        f"{test.measure}, by {number(test.difference)} ({number(test.low)} to {number(test.high)})"
        for test in clear[clear["kind"] != CHECK].itertuples()
    ]
    yield Text(
        f"The arms differ in: {'; '.join(effects)}."
        if effects
        else "No difference stands out after correction. The intervals say how large one could be."
    )
    if unequal := ", ".join(clear["measure"][clear["kind"] == CHECK]):
        yield Text(f"The arms already differed before the draw, in: {unequal}.", "warning")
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


def _time_courses(run: AnalysedRun, arms: Arms) -> Picture:
    figure, (rates, wave) = charts.panels(2, 2.6)
    for arm, own in rates_around_triggers(run).groupby("arm", sort=False):
        name, colour = _ARMS[arm]
        label = f"{name} ({own['triggers'].iloc[0]})"
        charts.band(rates, own["time_s"], own["per_min"], own["sem_per_min"], colour, label)
    rates.set(title="Ripples", ylabel="Per channel and minute", ylim=(0, None))
    rates.legend(loc="best", handlelength=1)
    _frame(rates, arms)
    if run.has_signal:
        locked = signal_around_triggers(run)
        for arm, (_, colour) in _ARMS.items():
            traces = locked.voltage_uv[arms.fired["trial_type"] == arm]
            charts.band(wave, locked.time_s, known_mean(traces), standard_error(traces), colour)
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
