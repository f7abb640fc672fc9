"""Checks a recording or a live stream, and says whether it is fit."""

import math
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import pairwise

import numpy as np

from rtripple import limits
from rtripple.arrays import Array
from rtripple.channels.bandwidth import SAMPLED_S, sampled_columns, spectral_remarks, stated_remarks
from rtripple.channels.description import Layout
from rtripple.channels.montage import resolve_montage, shaft_doubts
from rtripple.channels.montage_words import montage_lines
from rtripple.config import Config
from rtripple.config.detection import MontageConfig
from rtripple.engine import Engine
from rtripple.errors import RtrippleError, listing
from rtripple.recordings import Recording
from rtripple.recordings.hints import config_for
from rtripple.rules import RULES
from rtripple.study.methods.papers import method_named
from rtripple.study.scoring.dose import chooses_channels
from rtripple.study.workers import Progress, part_of, unwatched
from rtripple_sim.check.findings import FAULTS, Findings
from rtripple_sim.check.listening import listen
from rtripple_sim.check.outputs import delivery_problems, output_problems
from rtripple_sim.check.quality import LEAST_UV, MOST_UV, measure_channels
from rtripple_sim.check.ranking import barred_channels
from rtripple_sim.check.rehearsal import forecast, rehearse, triggering_on
from rtripple_sim.check.remedies import remedies
from rtripple_sim.check.ripples import survey
from rtripple_sim.check.stretch import StretchWithContacts
from rtripple_sim.check.surrogate import calibrating_within

_LEAST_CHECK_S = 3  # the detector must calibrate within it
_LEAST_RECORDING_S = 10  # a shorter recording is unfit, and not only too short to calibrate on
_LISTENING = 0.85  # about its share of the time that the check of a stream takes
_TYPICAL_UV = 50  # the middle of the usual 5 to 500, by which a wrong unit is guessed
_UNITS = {-1: "nV", 0: "uV", 1: "mV", 2: "V"}  # by their power of a thousand microvolts


def check_recording(
    recording: Recording,
    config: Config,
    *,
    seconds: float = 60.0,
    start_s: float = 0.0,
    against: str | None = None,
    progress: Progress = unwatched,
) -> Findings:
    """Check a stretch of a recording.

    Parameters
    ----------
    recording
        From `open_recording`.
    config
        Its montage, detector and gates are used.
    seconds, start_s
        How much signal to read, and from when.
    against
        The offline method that the detector is scored against. By default that of the
        config's rules.
    progress
        Called with the share done.

    Returns
    -------
    Findings
        Also for a recording that is unfit; its `problems` then say why.
    """
    against = against or RULES[config.rules].reference
    _check_options(seconds, against)
    if not 0 <= start_s < recording.duration_s:
        raise RtrippleError(
            f"The start is {start_s:g} s; expected 0 to the end, at {recording.duration_s:g} s."
        )
    findings = Findings(
        source=str(recording.path or recording.format),
        format=recording.format,
        rate=recording.rate,
        channels=recording.channels,
        unit_stated=recording.unit_stated,
        duration=recording.duration_s,
        gaps=len(recording.segments) - 1,
        gaps_s=sum(b.start - sum(a) for a, b in pairwise(recording.segments)) / recording.rate,
        reference=against,
        warnings=list(recording.warnings),
    )
    with _as_problem(findings):
        limits.check_stream(recording.rate, len(recording.channels))
        config = config_for(recording, config)
        _judge_layout(recording, config, findings)
        _judge_length(recording.stored_samples / recording.rate, config, findings)
        stretch = StretchWithContacts(
            config, recording.rate, recording.channels, min(seconds, findings.duration)
        )
        stretch.fill(recording, round(start_s * recording.rate))
        _examine(stretch, config, findings, progress)
    return findings


def check_stream(
    config: Config,
    *,
    seconds: float = 60.0,
    against: str | None = None,
    progress: Progress = unwatched,
) -> Findings:
    """Return the findings on `seconds` of the config's source. Nothing is sent to an output."""
    from rtripple.sources import open_source

    against = against or RULES[config.rules].reference
    _check_options(seconds, against)
    with closing(open_source(config)) as source:
        assert config.source is not None
        layout, entry = source.layout, config.source.model_dump()
        findings = Findings(
            source=entry.get("name") or entry.get("address") or entry["kind"],
            format=entry["kind"],
            rate=layout.rate,
            channels=layout.channels,
            unit_stated=layout.unit_stated,
            reference=against,
        )
        config = config_for(layout, config)
        findings.warnings += layout.warnings
        _judge_layout(layout, config, findings)
        stretch = StretchWithContacts(config, layout.rate, layout.channels, seconds)
        listen(source, stretch, findings, part_of(progress, 0, _LISTENING))
        findings.problems += output_problems(config) + delivery_problems(config, layout)
    with _as_problem(findings):
        _examine(stretch, config, findings, part_of(progress, _LISTENING, 1))
    return findings


def _check_options(seconds: float, against: str) -> None:
    method_named(against)
    if not _LEAST_CHECK_S <= seconds < math.inf:
        raise RtrippleError(f"The duration is {seconds:g} s; expected {_LEAST_CHECK_S} s or more.")


@contextmanager
def _as_problem(findings: Findings) -> Iterator[None]:
    """What would stop a run makes the source unfit; the findings so far stand."""
    try:
        yield
    except RtrippleError as error:
        findings.problems.append(str(error))


def _judge_layout(layout: Layout, config: Config, findings: Findings) -> None:
    findings.montage = montage_lines(config.montage, layout.channels)
    contacts = resolve_montage(config.montage, layout.channels).contacts
    searched = [layout.described[i] for i in contacts]
    findings.warnings += shaft_doubts(config.montage, layout.channels)
    findings.warnings += stated_remarks(layout.rate, searched, config.detector.band_hz)


def _judge_length(seconds: float, config: Config, findings: Findings) -> None:
    needed = config.detector.calibration_s
    if seconds <= needed and config.baseline.file is None:
        remarks = findings.problems if seconds < _LEAST_RECORDING_S else findings.warnings
        remarks.append(
            f"The recording has {seconds:g} s of signal and calibration takes {needed:g} s, so a "
            "replay would detect nothing. Record for longer, or lower detector.calibration_s."
        )


def _examine(
    stretch: StretchWithContacts, config: Config, findings: Findings, progress: Progress
) -> None:
    stretch.flush()
    findings.checked_s = stretch.seconds
    if findings.gaps:
        findings.warnings.append(
            f"The signal has {findings.gaps} gap(s), {findings.gaps_s:.3g} s in all."
        )
    if stretch.is_capped:
        findings.warnings.append(f"Only {stretch.most_s:.0f} s of so many channels fit in memory.")
    if stretch.seconds >= 1:
        findings.ranking, findings.mains_hz = measure_channels(stretch)
        _judge_channels(findings, config)
        columns = sampled_columns(range(len(stretch.names)))
        samples = stretch.recording().read(0, round(4 * SAMPLED_S * stretch.rate), columns)
        findings.warnings += spectral_remarks(samples, stretch.rate, config.detector.band_hz)
    if stretch.seconds < _LEAST_CHECK_S:
        if findings.fit:
            raise RtrippleError(
                f"{stretch.seconds:g} s is too little to check; give {_LEAST_CHECK_S} s."
            )
    elif any(channel.usable for channel in findings.ranking):
        _rank(stretch, config, findings, progress)


def _rank(
    stretch: StretchWithContacts, config: Config, findings: Findings, progress: Progress
) -> None:
    """Rank the channels, and give each its doses."""
    assert findings.reference
    trigger = config.trigger
    named: list[str] = []
    barred: set[str] = set()
    with _as_problem(findings):
        # Trigger channels and a saved baseline must fit this signal too.
        named = Engine(config, findings.rate, findings.channels).trigger_channels
        barred = barred_channels(config, findings.channels)
    if trigger.channels or trigger.groups:
        findings.trigger_channels = named
    wanted = findings.trigger_channels
    surveying = part_of(progress, 0.05, 0.8)
    found = survey(stretch, findings.ranking, config, findings.reference, wanted, barred, surveying)
    if found is None:
        raise RtrippleError(
            "The detector could not calibrate: no channel has enough unbroken signal. "
            "Look for gaps and dropouts, or check a longer stretch."
        )
    places = {name: place for place, name in enumerate(found.order)}
    findings.ranking.sort(key=lambda channel: places.get(channel.name, len(places)))
    findings.baseline, findings.band_hz = found.baseline, found.band_hz
    if paced := [channel.name for channel in findings.ranking if "paced" in channel.flags]:
        findings.warnings.append(
            f"The ripples of {listing(paced)} keep a steady beat, so a stimulus or a machine "
            "probably drives them. Check again at rest."
        )
    held = np.empty((0, 2))
    if named:
        able = [name for name in found.order if name not in barred]
        is_chosen = chooses_channels(trigger) and set(named) & set(able)
        held = _rehearse(stretch, triggering_on(config, [] if is_chosen else able[:1]), findings)
    progress(0.9)
    for channel in findings.ranking:
        if channel.ripples_per_min is not None:
            channel.dose = found.doses(channel.name, trigger, held)


def _rehearse(stretch: StretchWithContacts, config: Config, findings: Findings) -> Array:
    """Add what the guard would do, and what it has learnt. Return the time that it holds."""
    contacts = stretch.contacts.recording()
    config = calibrating_within(config, stretch.contacts.seconds)
    rehearsal, engine = rehearse(contacts, config)
    if guard := forecast([rehearsal]):
        findings.guard = guard | {"remedies": remedies(contacts, config, guard)}
    if engine.calibrated and (own := findings.baseline):
        # Only this engine's guard has seen every contact, but its shams blanked the ripples.
        findings.baseline = replace(engine.baseline(), spectra=own.spectra, envelopes=own.envelopes)
    return rehearsal.held(stretch.recording().duration_s)


def _judge_channels(findings: Findings, config: Config) -> None:
    channels = findings.ranking
    for fault in FAULTS:
        if names := [channel.name for channel in channels if fault in channel.flags]:
            findings.warnings.append(f"{fault.capitalize()}: {listing(names)}.")
    if findings.mains_hz and config.mains.hz not in ("auto", "off", findings.mains_hz):
        findings.warnings.append(
            f"The hum is at {findings.mains_hz} Hz, but {config.mains.hz} Hz would be removed. "
            f"Set mains.hz = {findings.mains_hz}."
        )
    amplitudes = [channel.amplitude_uv for channel in channels if channel.amplitude_uv]
    typical = sorted(amplitudes)[(len(amplitudes) - 1) // 2] if amplitudes else _TYPICAL_UV
    is_scaled = LEAST_UV <= typical <= MOST_UV
    if not is_scaled:
        findings.problems.append(
            f"A typical channel measures {typical:.2g} uV, where 5 to 500 is usual, so the unit "
            f"is wrong. {_unit_advice(typical, config.montage)}; if they are counts, set "
            "montage.gain."
        )
    elif not any(channel.usable for channel in channels):
        findings.problems.append("No channel is usable. Check the leads and the amplifier's range.")
    if is_scaled and not findings.unit_stated:
        findings.warnings.append(
            "No unit is stated. The amplitudes are believable as they are read."
        )


def _unit_advice(typical_uv: float, montage: MontageConfig) -> str:
    """Samples can be further off than any unit reaches, as when microvolts were stored as volts."""
    missing = round(math.log(_TYPICAL_UV / typical_uv, 1000))
    stated = next(power for power, unit in _UNITS.items() if unit == montage.unit)
    if unit := _UNITS.get(stated + missing):
        return f"If the samples are in {unit}, add --set montage.unit={unit}"
    gain = montage.gain * 1000.0**missing
    return f"If the samples are not in their stated unit, add --set montage.gain={gain:g}"
