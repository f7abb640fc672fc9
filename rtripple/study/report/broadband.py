"""The section on how much of high-frequency power is ripples."""

from collections.abc import Iterator

import numpy as np

from rtripple.study.analysis.broadband import (
    LEAST_TRIALS,
    PowerAndRate,
    TrialPower,
    high_frequency_power,
    power_against_rate,
)
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.report import charts
from rtripple.study.report.page import PageTable, Part, Text
from rtripple.study.signal import spans

_DRAWN = 4
_COLUMNS = {
    "channel": "Channel",
    "of": "Of",
    "trials": "Trials",
    "r": "r",
    "p": "p",
    "r_without": "r without the ripples' samples",
    "p_without": "p",
}


def trial_power(run: AnalysedRun) -> dict[str, TrialPower]:
    """For the trials of the first outcome, or else for the rows of the table of trials."""
    outcome = next(iter(run.outcomes.values()), None)
    if outcome:
        trials = np.column_stack(outcome[:2])
    elif run.trials:
        trials = run.trials.spans
    else:
        raise LackingError("It needs a table of trials, or markers with an outcome.")
    run.need_ripples()
    names, start_s, rate, samples = run.excerpt
    results = {}
    for name, trace in zip(names, samples.T, strict=True):
        rows = run.ripples[run.ripples["channel"] == name]
        ripples = np.column_stack([rows["onset"], rows["onset"] + rows["duration"]]).astype(float)
        searched = spans.without(run.watched_on[name], run.artifacts) - start_s
        usable = spans.overlap(searched, [0, len(trace) / rate])
        results[name] = high_frequency_power(
            trace, rate, ripples - start_s, trials - start_s, usable
        )
    return results


def correlations(
    run: AnalysedRun, powers: dict[str, TrialPower]
) -> dict[tuple[str, str], PowerAndRate]:
    """By channel, and by which trials count."""
    choices = {"all": np.array(True)}
    for name, outcome in list(run.outcomes.items())[:1]:
        choices |= dict(zip((f"high {name}", f"low {name}"), outcome.halves, strict=True))
    found = {
        (channel, title): power_against_rate(own, chosen)
        for channel, own in powers.items()
        for title, chosen in choices.items()
    }
    found = {key: result for key, result in found.items() if np.isfinite(result.r)}
    if not found:
        raise LackingError(f"It needs {LEAST_TRIALS} trials in one unbroken stretch of signal.")
    return found


def section(run: AnalysedRun) -> Iterator[Part]:
    powers = trial_power(run)
    found = correlations(run, powers)
    figure, axes = charts.panels(_DRAWN, 2.3, sharey=True)
    for panel, (name, own) in zip(axes, powers.items(), strict=False):
        panel.plot(own.rate_hz, own.power_without, ".", color=charts.GREY, markersize=3)
        panel.plot(own.rate_hz, own.power, ".", color=charts.BLUE, markersize=3)
        panel.set(title=charts.label(name), xlabel="Ripples / s")
    charts.hide(axes[len(powers) :])
    axes[0].set_ylabel("Power at 70-200 Hz (z)")
    yield charts.picture(figure, "Blue: each trial. Grey: the same without its ripples' samples.")
    yield PageTable(_COLUMNS, [(*key, *own) for key, own in found.items()], "high-frequency-power")
    yield Text(
        "What remains without the ripples' samples is broadband activity that goes with ripples, "
        "or that is taken for them.",
        "note",
    )
