"""`rtripple.replay`: from whatever a notebook has to a result, in one call."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from copy import copy
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from rtripple.channels.description import is_brain_type
from rtripple.channels.montage import left_out, left_out_notice, resolve_montage, shaft_doubts
from rtripple.config import Config, load_config, with_settings
from rtripple.config.detection import MontageConfig
from rtripple.config.loading import stated_keys
from rtripple.errors import RtrippleError, listing
from rtripple.extras import require
from rtripple.recordings import Marker, Recording
from rtripple.recordings.given import is_array, is_path, open_given
from rtripple.recordings.hints import config_for
from rtripple.recordings.markers import markers_for, misplaced
from rtripple.runlog.folder import Run, check_unused, run_in
from rtripple.study.methods import detect_ripples
from rtripple.study.result.contents import Contents, read_contents
from rtripple.study.result.result import RunResult
from rtripple.text import printable
from rtripple_sim.replay import Replay, engine_run_in

GivenConfig = Config | str | Path | Mapping[str, Any] | None
GivenMarkers = Iterable[tuple[float, str]] | str | Path

# A brain signal's SD is tens of microvolts. Outside these bounds its unit must be wrong.
_LEAST_SD_UV = 0.01
_MOST_SD_UV = 1e6
_SCALE_SAMPLE_S = 5.0  # of signal, from which that SD is taken


def replay(
    source: Any,
    config: GivenConfig = None,
    out: str | Path | None = None,
    *,
    method: str | None = None,
    markers: GivenMarkers = (),
    rate: float | None = None,
    channels: Sequence[str] | None = None,
    unit: str | None = None,
) -> RunResult:
    """Find the ripples in a recording, as the bedside would. Nothing is sent to any output.

    Parameters
    ----------
    source
        An MNE `Raw`, an array, or the path of a recording or of a run folder. A run folder is
        replayed with its own config, markers and commands.
    config
        Settings to change, such as `{"montage.reference": "bipolar"}`. Or a whole config: a
        `Config`, or the path of a TOML file.
    out
        A new folder in which to keep the run. Without it, nothing is left on disk.
    method
        An offline detector to use in place of the engine: `vaz`, `tong`, `tong-relaxed`, `kunz`,
        `sakon`, `sakon-high`, `chen`, `consensus` or `peak`.
    markers
        Markers to add to the recording's own: (seconds, text) pairs, or the path of a table.
    rate, channels
        An array's sampling rate in Hz, and the names of its channels. Its longer axis is time.
    unit
        `V`, `mV`, `uV` or `nV`, for an array or a file that states none. The default is `uV`.

    Returns
    -------
    RunResult
        Whatever casts doubt on it, such as a low sampling rate, comes as a Python warning.
    """
    require("pandas", "report", "rtripple.replay")
    if out is not None:
        out = Path(out).expanduser()
        check_unused(out)
    if channels is not None and not is_array(source):
        raise RtrippleError(
            "channels= names the channels of an array. To choose among a recording's, give "
            'config={"montage.channels": [...]}.'
        )
    earlier = None
    if is_path(source):
        source = Path(source).expanduser()
        earlier = run_in(source) if method else engine_run_in(source)
    chosen, stated = _chosen_config(config, earlier)
    with ExitStack() as held:
        if is_array(source):
            names = [channels] if isinstance(channels, str) else channels
            opened = open_given(source, rate, [] if names is None else list(map(str, names)))
        else:
            opened = open_given(source, rate, chosen.montage.named)
        if is_path(source):
            held.enter_context(opened)
        # Markers and warnings are added to a copy, since the recording may be the caller's.
        recording = copy(opened)
        recording.warnings = list(opened.warnings)
        added = _added_markers(markers, recording)
        if unit is not None:
            if recording.unit_stated and not is_array(source):
                raise RtrippleError(
                    "The recording states its unit, so leave out unit=. If what it states is "
                    'wrong, give a factor, as in config={"montage.gain": 1e-6}.'
                )
            chosen = with_settings(chosen, {"montage.unit": unit})
        if earlier is None or chosen.montage != earlier.config.montage:
            chosen = config_for(recording, chosen)  # a run's own config has these hints already
            _check_scale(recording, chosen, is_array(source) or not recording.unit_stated)
        folder = out or Path(held.enter_context(TemporaryDirectory()))
        if method:
            recording.markers = sorted([*recording.markers, *added])
            detect_ripples(recording, method, chosen).write(folder)
        else:
            Replay(recording, chosen, earlier, stated).write(folder, added, None, lambda _: None)
        contents = read_contents(folder, source if is_path(source) else opened)
    for doubt in _doubts(contents, recording):
        warnings.warn(printable(doubt), stacklevel=2)
    return RunResult(contents)


def _chosen_config(given: GivenConfig, earlier: Run | None) -> tuple[Config, set[str]]:
    """The config, and the keys in it that the user chose. Those outrank a run's logged commands."""
    base = earlier.config if earlier else Config()
    if isinstance(given, Config):
        before, now = _dotted(base.model_dump()), _dotted(given.model_dump())
        return given, {key for key, value in now.items() if value != before.get(key)}
    if isinstance(given, str | Path):
        path = Path(given).expanduser()
        return load_config(path), stated_keys(path, None, ())
    if given is None:
        return base, set()
    if not isinstance(given, Mapping):
        raise RtrippleError(
            f"config is a {type(given).__name__}; expected a dict of settings, a Config or a path."
            " An array's sampling rate goes in rate=."
        )
    settings = _dotted(given)
    if "preset" in settings:
        preset = str(settings.pop("preset"))
        base = load_config(preset=preset, base=base)
        return with_settings(base, settings), stated_keys(None, preset, ()) | set(settings)
    return with_settings(base, settings), set(settings)


def _dotted(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Turn {"montage": {"bad": x}} into {"montage.bad": x}, which leaves the section's rest be."""
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        if isinstance(value, Mapping):
            flat |= {f"{name}.{key}": inner for key, inner in value.items()}
        else:
            flat[name] = value
    return flat


def _added_markers(given: GivenMarkers, recording: Recording) -> list[Marker]:
    if isinstance(given, str | Path):
        return markers_for(recording, Path(given).expanduser())
    try:
        markers = [Marker(float(time_s), str(text)) for time_s, text in given]
    except (TypeError, ValueError) as error:
        raise RtrippleError("markers must be (seconds, text) pairs, or a table's path.") from error
    times_s = [marker.time_s for marker in markers]
    if not np.isfinite(times_s).all():
        raise RtrippleError("The time of a marker is not a number. Leave that marker out.")
    recording.warnings += misplaced(times_s, recording, "of the given markers")
    return markers


def _check_scale(recording: Recording, config: Config, takes_unit: bool) -> None:
    """Refuse volts that pass for microvolts, and the reverse, which would just find no ripples."""
    montage = resolve_montage(config.montage, recording.channels)
    start = recording.stored_samples // 2
    samples = recording.read(
        start, start + round(_SCALE_SAMPLE_S * recording.rate), montage.contacts
    )
    spreads = samples[:, np.isfinite(samples).all(axis=0)].std(axis=0, dtype=float)
    if not spreads.any():
        return
    sd_uv = float(np.median(spreads[spreads > 0])) * montage.scale
    if _LEAST_SD_UV <= sd_uv <= _MOST_SD_UV:
        return
    if takes_unit:
        advice = 'Give its true unit, such as unit="V" for what raw.get_data() returns.'
    else:
        factor = "1e6" if sd_uv < _LEAST_SD_UV else "1e-6"
        advice = (
            "Its stated unit must be wrong; MNE, for one, holds volts. Mend the data, or give "
            f'config={{"montage.gain": {factor}}}.'
        )
    raise RtrippleError(f"The signal's SD is {sd_uv:.2g} µV, which is no brain signal's. {advice}")


def _doubts(contents: Contents, recording: Recording) -> list[str]:
    """What the command line would have warned of."""
    remarks = contents.of_kind("warning").query("reason != 'left-out'").drop_duplicates("value")
    doubts = [
        f"At {remark.onset:.1f} s: {remark.value}" if remark.onset else str(remark.value)
        for remark in remarks.itertuples()
    ]
    montage = contents.run.config.montage
    if _is_surprising(montage, recording) and (
        notice := left_out_notice(montage, recording.channels)
    ):
        doubts.append(notice)
    unsearched = [name for name, spans in contents.searched.items() if not len(spans)]
    if contents.run.header["origin"] == "replay" and contents.of_kind("calibrated").empty:
        doubts.append(
            "The signal ended before calibration did, so nothing was searched. Lower "
            "detector.calibration_s, give a baseline.file, or use an offline method=."
        )
    elif unsearched:
        doubts.append(f"{listing(unsearched)} could not be searched. See the flags in summary().")
    return doubts


def _is_surprising(montage: MontageConfig, recording: Recording) -> bool:
    """Whether rtripple guessed a shaft, or left out a channel that the user had not ruled out."""
    ruled_out = {
        channel.name
        for channel in recording.described
        if channel.name in montage.bad or (channel.type and not is_brain_type(channel.type))
    }
    unused = {name for names in left_out(montage, recording.channels).values() for name in names}
    return bool(unused - ruled_out or shaft_doubts(montage, recording.channels))
