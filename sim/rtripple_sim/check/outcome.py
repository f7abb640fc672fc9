"""Findings as lines and rows to show, and as a config to start from."""

from pathlib import Path
from typing import Any

from rtripple.config import Config, with_settings
from rtripple.config.editing import Original
from rtripple.errors import listing
from rtripple.rules import RULES
from rtripple_sim.check.findings import ChannelFindings, Findings
from rtripple_sim.validation.wording import Table, dose_table, settings_words

_MOST_DOSES = 8
COLUMNS = (
    *("channel", "ripples/min", "floor/min", "clear/min", "peak Hz", "spikes/min"),
    *("uV", "mains uV", "kurtosis", "flags"),
)


def overview(findings: Findings) -> list[str]:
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
    return lines + ([f"Checked {findings.checked_s:g} s; {mains}."] if findings.ranking else [])


def row(channel: ChannelFindings) -> list[str]:
    measures = (
        *(channel.ripples_per_min, channel.floor_per_min, channel.clear_per_min, channel.peak_hz),
        *(channel.spikes_per_min, channel.amplitude_uv, channel.mains_uv, channel.kurtosis),
    )
    return [channel.name, *map(_cell, measures), ", ".join(channel.flags)]


def doses(findings: Findings) -> Table:
    """For the channels that rank first; the JSON has them all."""
    rows = [
        ([channel.name, settings_words(dose["settings"])], dose)
        for channel in findings.ranking[:_MOST_DOSES]
        for dose in channel.dose
    ]
    return dose_table(["Channel", "Setting"], rows)


def advice(findings: Findings) -> list[str]:
    if findings.baseline is None:
        return []
    best = f"Best channels: {listing(findings.best)}."
    if not findings.best:
        best = "No channel is fit to trigger on: each has too few ripples, or too many spikes."
    band = "There are too few ripples to suggest a band; try a longer --duration."
    if findings.band_hz:
        band = "Suggested band: {:g}-{:g} Hz.".format(*findings.band_hz)
    return [best, band]


def verdict(findings: Findings, config: Config, is_live: bool) -> str:
    """The last word on a usable signal. It is "Fit." only if nothing speaks against a run."""
    doubts = []
    if not findings.best:
        doubts.append("no channel is fit to trigger on")
    elif unfit := findings.unfit_trigger_channels:
        doubts.append(f"the config names {listing(unfit)}, not fit to trigger on")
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
    """`config` with what was found, for a file in `folder`. A trigger's own channels are kept."""
    settings: dict[str, Any] = {}
    notes = ["A starting point. Review it before use."]
    if config.source is None:
        notes.append("For a live run, add a [source].")
    faulty = [channel.name for channel in findings.ranking if not channel.usable]
    trigger, montage = config.trigger, config.montage
    is_chosen = (
        trigger.channels or trigger.groups or trigger.veto_channels or trigger.min_channels > 1
    )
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


def _cell(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:.1f}" if value == 0 or 0.1 <= value < 1e5 else f"{value:.1e}"
