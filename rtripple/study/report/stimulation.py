"""The section that compares a run's arms."""

from collections import Counter
from collections.abc import Iterator
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from pandas import DataFrame, concat

from rtripple.config.trigger import block_size
from rtripple.errors import listing
from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.analysis.run.arms import LEAST_IN_AN_ARM, SHAM, STIMULATED, Arms, primary_pair
from rtripple.study.analysis.run.stimulation import (
    BEHAVIOUR,
    CHECK,
    EFFECT,
    LATER_S,
    PRIMARY,
    UNTESTED,
    arms_of,
    is_primary,
    outcomes_to_compare,
    placing_remarks,
    rates_around_triggers,
    signal_around_triggers,
    stimulation_tests,
)
from rtripple.study.analysis.run.treated import stimulates
from rtripple.study.analysis.run.trigger_locked import AFTER_S, TriggerLocked
from rtripple.study.analysis.statistics import LEVEL, known_mean, standard_error
from rtripple.study.report import charts
from rtripple.study.report.page import PageTable, Part, Picture, Text, number, table_of
from rtripple.study.report.primary import NO_PULSES, NOT_NAMED, dilution, in_words, untested

DIFFERENCE = "Difference (stimulated \N{MINUS SIGN} sham)"
_STIMULATED_COLOURS = (charts.ORANGE, charts.BLUE, charts.PINK, charts.INK)
_SHAM_COLOURS = (charts.GREEN, charts.GREY)
_FEW_DRAWS = 20  # these have an even chance of finding an effect of one SD
_MOST_MAPS = 5  # side by side


def primary(run: AnalysedRun) -> list[Text]:
    """The primary outcome in one sentence, and then what to warn of. Empty without arms."""
    name = run.config.analysis.primary
    try:
        arms = arms_of(run)
    except LackingError as lack:
        return (
            [Text(f"The primary outcome, {name}, has no test. {lack}", "warning")] if name else []
        )
    if name is None:
        return [NOT_NAMED]
    tests, pair = stimulation_tests(run), primary_pair(run.config)
    if pair not in arms.pairs and pair[::-1] not in arms.pairs:
        few = f"each of its arms needs {LEAST_IN_AN_ARM} draws"
        return [Text(f"The primary outcome, {name}, has too few cases: {few}.", "warning")]
    for test in tests[tests["family"] == PRIMARY].itertuples():
        said = [in_words(test, test.assignments, run.config.trigger.sham_by, _FEW_DRAWS)]
        said += dilution(test.arm, test.delivered) if stimulates(run) else [NO_PULSES]
        remarks = placing_remarks(run) if test.kind == BEHAVIOUR else []
        return said + [Text(remark, "warning") for remark in remarks]
    if any(is_primary(run, measure) for measure in tests["measure"]):
        return [untested(name)]
    return [
        Text(
            f"The primary outcome, {name}, is no column of the trials and no kind of marker. Give "
            f"--trials. The measures are: {listing(tests['measure'].unique())}.",
            "warning",
        )
    ]


def methods(run: AnalysedRun) -> str:
    """How the arms were compared, for a paper. Empty without arms."""
    try:
        arms = arms_of(run)
    except LackingError:
        return ""
    size, name = block_size(run.config.trigger), run.config.analysis.primary
    counted = "Windows that could trigger when they opened" if arms.by_window else "Triggers"
    within = f" within their blocks of {size}" if size else ""
    apart = f" The primary outcome, {name}, was named before the run and not corrected."
    return (
        f"{counted} were compared in the arms for which they were drawn, by a two-sided "
        f"randomisation test of the studentised difference ({arms.redraws:,} reassignments"
        f"{within}); 95% intervals inverted that test. Holm's method corrected the behavioural "
        "outcomes, the other effects and the checks of balance as three families."
        f"{apart if name else ''}"
    )


def section(run: AnalysedRun) -> Iterator[Part]:
    arms, tests = arms_of(run), stimulation_tests(run)
    yield from _counts(run, arms)
    yield from _findings(run, arms, tests[tests["p_holm"] <= LEVEL])
    yield _time_courses(run, arms)
    if run.has_signal:
        yield _spectrograms(arms, signal_around_triggers(run))
    yield from comparison_tables(tests)
    first = "Each window's first trigger is compared. " if arms.by_window else ""
    yield Text(
        f"After: the {AFTER_S:g} s from {arms.blind_s:g} s, when every arm could see again. Later: "
        f"the next {LATER_S - AFTER_S:g} s. Both stop at the next trigger or sham. {first}Rates "
        "are for each channel and searched minute. The p-values and intervals come from drawing "
        "the arms again as the run did, and Holm's method corrects within each family.",
        "note",
    )
    if (tests["family"] == UNTESTED).any():
        why = (
            "the arms fire at different times" if arms.see_alike else "pulses saturated the signal"
        )
        yield Text(
            f"Some differences have no test, because {why}. Ripples come in bursts, so what "
            "follows the triggers would differ even if stimulation did nothing.",
            "note",
        )


def comparison_tables(tests: DataFrame) -> Iterator[PageTable]:
    """Of a run or a group: as they are shown, the primary outcome first, and as saved."""
    shown = tests.sort_values("family", key=lambda family: family != PRIMARY, kind="stable")
    shown.loc[shown["family"] == PRIMARY, shown.columns.isin(["p_holm", "p_fdr"])] = np.nan
    shown = shown.assign(kind=shown["family"])
    shown = shown.drop(columns=["family", "delivered", "assignments"], errors="ignore")
    headings = {"kind": "Family", "difference": DIFFERENCE}
    if set(tests["arm"]) == {STIMULATED}:
        shown = shown.drop(columns=["arm", "against"])
    else:
        values = _by_arm(shown)
        yield table_of(values, None, {name: name for name in values if name.startswith("'")})
        headings["difference"] = "Difference (arm \N{MINUS SIGN} other)"
        shown = shown[shown["kind"] != UNTESTED].drop(columns=["stimulated", "sham", "unit"])
        shown = shown[list(dict.fromkeys(["measure", "arm", "against", *shown]))]
    yield table_of(shown, None, headings)
    yield table_of(tests, "stimulation", shown=0)


def _by_arm(tests: DataFrame) -> DataFrame:
    """A column for each arm, whose value would else stand again in each of its pairs."""
    keys = [key for key in ("measure", "unit", "condition") if key in tests]
    others = tests.assign(arm=tests["against"], stimulated=tests["sham"])
    values = concat([tests, others]).groupby([*keys, "arm"], sort=False)["stimulated"].first()
    return values.unstack(sort=False).rename(columns="'{}'".format).reset_index()


def _counts(run: AnalysedRun, arms: Arms) -> Iterator[Text]:
    draws, is_real = f"{run.config.trigger.sham_by}s", stimulates(run)
    pulsed = {name: int(arms.has_pulse[arms.of(name)].sum()) for name in arms.planned}
    sizes = ", ".join(f"{size:,} for '{name}'" for name, size in arms.sizes.items())
    said = f"{arms.has_pulse.sum():,} {draws} {'were' if is_real else 'would have been'} stimulated"
    is_as_drawn = list(arms.sizes.values())[:-1] == [arms.has_pulse.sum()] and SHAM in arms.sizes
    # The summary counts the log's triggers, in which sham mode has no arms.
    is_in_summary = not arms.by_window and run.config.trigger.mode == "live"
    drawn = f"The comparison takes the {draws} as they were drawn: {sizes}."
    if not is_as_drawn:
        yield Text(drawn if is_in_summary else f"{said}. {drawn}")
    elif not is_in_summary:
        yield Text(f"{said}, and {arms.sizes[SHAM]:,} were sham.")
    if hindered := Counter(arms.hindrance[~arms.counts]):
        whys = ", ".join(f"{why} ({count:,})" for why, count in hindered.most_common())
        yield Text(f"Left out of every arm are the windows that opened while the run was {whys}.")
    if not is_real:
        yield NO_PULSES
    for name, arm in arms.planned.items():
        if arms.sizes[name] < LEAST_IN_AN_ARM:
            yield Text(f"The arm '{name}' has too few {draws} to be compared.", "warning")
        elif is_real and not arm.is_sham:
            yield from dilution(name, pulsed[name] / arms.sizes[name])
        elif is_real and pulsed[name]:
            yield Text(
                f"{pulsed[name]:,} {draws} of the arm '{name}' had a stray pulse.", "warning"
            )


def _findings(run: AnalysedRun, arms: Arms, clear: DataFrame) -> Iterator[Text]:
    effects = []
    for test in clear[clear["kind"].isin([BEHAVIOUR, EFFECT])].itertuples():
        pair = f" ('{test.arm}' against '{test.against}')" if len(arms.planned) > 2 else ""
        effects.append(f"{test.measure}{pair}, by {number(test.difference)}")
    if effects:
        yield Text(f"The arms differ in: {'; '.join(effects)}.")
    elif stimulation_tests(run)["low"].isna().all():
        yield Text("There are too few draws for any test to find a difference.", "warning")
    else:
        yield Text(
            "No difference stands out after correction. The intervals say how large one could be."
        )
    if unequal := ", ".join(clear["measure"][clear["kind"] == CHECK].unique()):
        yield Text(f"The arms already differed before the draw, in: {unequal}.", "warning")
    yield from (Text(remark, "warning") for remark in placing_remarks(run))
    outcomes = outcomes_to_compare(run).values()
    if not outcomes:
        yield Text(
            f"To compare {BEHAVIOUR}, give --trials, or name markers with --outcome.", "note"
        )
    elif not arms.by_window:
        yield Text(
            "A trial counts under the arm of its first trigger, which dilutes an effect where it "
            "had several. To study behaviour, set trigger.sham_by to 'window'.",
            "note",
        )
        has_instants = any(one.is_instant is not None and one.is_instant.any() for one in outcomes)
        if has_instants and not run.config.trigger.windows:
            yield Text(
                "A trial without a duration is taken to begin at its onset, and to last until the "
                "next. If the onsets are those of the answers, each gets the next trial's arm.",
                "warning",
            )


def _colours(arms: Arms) -> dict[str, str]:
    shams, others = cycle(_SHAM_COLOURS), cycle(_STIMULATED_COLOURS)
    return {name: next(shams if arm.is_sham else others) for name, arm in arms.planned.items()}


def _time_courses(run: AnalysedRun, arms: Arms) -> Picture:
    figure, (rates, wave) = charts.panels(2, 2.6)
    for arm, own in rates_around_triggers(run).groupby("arm", sort=False):
        colour, label = _colours(arms)[arm], charts.label(arm)
        charts.band(rates, own["time_s"], own["per_min"], own["sem_per_min"], colour, label)
    rates.set(title="Ripples", ylabel="Per channel and minute", ylim=(0, None))
    rates.legend(loc="best", handlelength=1)
    _frame(rates, arms)
    if run.has_signal:
        locked = signal_around_triggers(run)
        for arm, colour in _colours(arms).items():
            traces = locked.voltage_uv[arms.fired["arm"] == arm]
            charts.band(wave, locked.time_s, known_mean(traces), standard_error(traces), colour)
        wave.set(title="Mean signal", ylabel="µV", xlim=locked.shown_s)
        _frame(wave, arms)
    else:
        charts.say_empty(wave, "the signal was not stored")
    return charts.picture(figure, "Bands are standard errors. Grey: hidden in every arm.")


def _spectrograms(arms: Arms, locked: TriggerLocked) -> Picture:
    maps = dict(list(zip(arms.planned, locked.power_db, strict=True))[:_MOST_MAPS])
    if len(maps) == 2:
        maps[" \N{MINUS SIGN} ".join(maps)] = locked.power_db[0] - locked.power_db[1]
    figure, axes = charts.panels(len(maps), 2.5, sharey=True)
    limit = charts.colour_limit(list(maps.values()))
    for panel, (title, values) in zip(axes, maps.items(), strict=True):
        drawn = charts.spectrogram(panel, locked.time_s, locked.frequency_hz, values, limit)
        panel.set(title=charts.label(title, 30), xlim=locked.shown_s)
        _frame(panel, arms)
    axes[0].set_ylabel("Frequency (Hz)")
    figure.colorbar(drawn, ax=axes, pad=0.01, label="dB")
    return charts.picture(
        figure, "Power on the triggering channel, against that of all arms before the trigger."
    )


def _frame(axes: Axes, arms: Arms) -> None:
    axes.axvspan(0, arms.blind_s, color=charts.SHADE, linewidth=0)
    axes.set_xlabel("Time from trigger or sham (s)")
