"""Findings as lines and rows to show, and as a config to start from."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rtripple.config import Config, with_settings
from rtripple.config.editing import Original
from rtripple.errors import listing
from rtripple.rules import RULES
from rtripple.study.scoring.dose import chooses_channels
from rtripple.study.scoring.wording import TextTable, beside, dose_table, settings_words
from rtripple_sim.check.findings import ChannelFindings, Findings
from rtripple_sim.check.ranking import LEAST_HITS
from rtripple_sim.check.rehearsal import is_hampered
from rtripple_sim.check.remedies import guard_advice
from rtripple_sim.check.wording import DOSE_HEADING, guard_parts

_MOST_DOSES = 8  # channels whose doses are shown
_ANATOMY = "That goes by the signal alone, so make sure that a channel lies where you mean it to."
_COLUMNS = (
    *("channel", "evidence/min", "ripples/min (floor)", "clear/min (floor)", "peak Hz"),
    *("spikes/min", "uV", "mains uV", "kurtosis", "flags"),
)


def told(findings: Findings) -> Iterator[str | TextTable]:
    """Yield the lines and tables of a check, in order."""
    yield from _overview(findings)
    yield from findings.montage
    if findings.ranking:
        yield list(_COLUMNS), [_row(channel) for channel in findings.ranking]
    if any(channel.dose for channel in findings.ranking):
        yield ""
        yield f"The dose if one channel triggers, {DOSE_HEADING}"
        yield _doses(findings)
    yield from guard_parts(findings.guard)
    if findings.guard:
        yield from guard_advice(findings.guard)
    yield from _advice(findings)


def _overview(findings: Findings) -> list[str]:
    unit = "read as microvolts" if findings.unit_stated else "no unit stated"
    mains = f"mains at {findings.mains_hz} Hz" if findings.mains_hz else "no mains found"
    lines = [
        f"{findings.source} ({findings.format}): {len(findings.channels)} channels at "
        f"{findings.rate:g} Hz, {findings.duration:g} s, {findings.gaps} gaps, {unit}."
    ]
    if timing := findings.timing:
        lines.append(
            f"Blocks of {timing.block_samples} samples ({timing.block_ms:g} ms), jitter "
            f"{timing.jitter_ms:g} ms, {timing.age_ms:g} ms old on arrival."
        )
    if findings.ranking:
        lines.append(f"Checked {findings.checked_s:g} s; {mains}.")
    return lines


def _row(channel: ChannelFindings) -> list[str]:
    evidence = channel.evidence_per_min
    return [
        channel.name,
        "-" if evidence is None else f"{max(evidence, 0):.1f}",
        beside(_rate(channel.ripples_per_min), _rate(channel.floor_per_min)),
        beside(_rate(channel.clear_per_min), _rate(channel.clear_floor_per_min)),
        *map(_cell, (channel.peak_hz, channel.spikes_per_min)),
        *map(_cell, (channel.amplitude_uv, channel.mains_uv, channel.kurtosis)),
        ", ".join(channel.flags),
    ]


def _doses(findings: Findings) -> TextTable:
    """For the channels that rank first; the JSON has them all."""
    rows = [
        ([channel.name, settings_words(dose["settings"])], dose)
        for channel in findings.ranking[:_MOST_DOSES]
        for dose in channel.dose
    ]
    return dose_table(["Channel", "Setting"], rows)


def _advice(findings: Findings) -> list[str]:
    if findings.baseline is None:
        return []
    best = f"Best channels: {listing(findings.best)}."
    if not findings.best:
        best = (
            "No channel is fit to trigger on: each has too few ripples, or a flag against it. "
            f"It takes {LEAST_HITS} ripples to tell, so a longer --duration may show one."
        )
    band = "There are too few ripples to suggest a band; try a longer --duration."
    if findings.band_hz:
        band = "Suggested band: {:g}-{:g} Hz.".format(*findings.band_hz)
    return [best, *([_ANATOMY] if findings.best else []), band]


def verdict(findings: Findings, config: Config, is_live: bool) -> str:
    """Return the last word on a usable signal: "Fit." only if nothing speaks against a run."""
    doubts = []
    if not findings.best:
        doubts.append("no channel is fit to trigger on")
    elif unfit := findings.unfit_trigger_channels:
        doubts.append(f"the config names {listing(unfit)}, not fit to trigger on")
    if findings.guard and is_hampered(findings.guard):
        doubts.append("the run would often be held or disarmed")
    if not RULES[config.rules].may_run_live:
        doubts.append(f"rules = {config.rules} may not run live, so the newest were checked")
    if config.outputs and not is_live:
        doubts.append("the outputs are tried only when you check the config's live source")
    return f"The signal is usable, but {', and '.join(doubts)}." if doubts else "Fit."


def starting_config(
    findings: Findings,
    config: Config,
    baseline: Path | None,
    original: Original | None = None,
    folder: Path = Path(),
) -> str:
    """Return the TOML of `config` with what was found, for a file in `folder`.

    A trigger's own channels are kept.
    """
    settings: dict[str, Any] = {}
    notes = ["A starting point. Review it before use."]
    if config.source is None:
        notes.append("For a live run, add a [source].")
    faulty = [channel.name for channel in findings.ranking if not channel.usable]
    is_chosen, montage = chooses_channels(config.trigger), config.montage
    if montage.reference == "none" and not (montage.pairs or is_chosen):
        settings["montage.bad"] = [*montage.bad, *faulty]
    elif faulty:
        notes.append(f"Faulty: {listing(faulty, len(faulty))}. Put their contacts in montage.bad.")
    if not is_chosen and findings.best:
        settings["trigger.channels"] = findings.best[:1]
    elif not is_chosen:  # an empty list would let every channel trigger
        settings["trigger.mode"] = "monitor"
        notes.append("No channel is fit to trigger on, so it only monitors. Before you change")
        notes.append("trigger.mode, name a channel in trigger.channels.")
    if findings.band_hz:
        settings["detector.band_hz"] = findings.band_hz
    if findings.mains_hz and config.mains.hz == "auto":
        settings["mains.hz"] = findings.mains_hz
    if baseline:
        settings["baseline.file"] = str(baseline.resolve())
    return (original or Original()).edited(with_settings(config, settings), folder, "check", notes)


def _rate(per_min: float | None) -> str:
    return "-" if per_min is None else f"{per_min:.1f}"


def _cell(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:.1f}" if value == 0 or 0.1 <= value < 1e5 else f"{value:.1e}"
