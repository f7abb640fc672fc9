"""A result as MNE's Annotations, Raw and Epochs."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from rtripple.arrays import Array
from rtripple.errors import RtrippleError, listing
from rtripple.recordings import Recording
from rtripple.recordings.mne_raw import FILLED_PAUSE, VOLTAGE_TYPES, Note, RawRecording
from rtripple.study.events import description
from rtripple.study.result.contents import Contents
from rtripple.study.result.tables import times_of
from rtripple.study.result.timeline import TimelineSignal

if TYPE_CHECKING:
    from pandas import DataFrame

KINDS = ("ripple", "rejected", "trigger", "sham", "withheld", "marker")
_VOLTS_PER_UV = 1e-6
_MOST_PRELOADED_VALUES = 2**27  # 1 GiB; larger Epochs are read when they are used


def checked_kinds(kinds: str | Sequence[str]) -> list[str]:
    chosen = list(kinds) if isinstance(kinds, list | tuple | set) else [str(kinds)]
    for kind in chosen:
        if kind not in KINDS:
            raise RtrippleError(f"There is no kind of event {kind!r}; expected {listing(KINDS)}.")
    return chosen


def annotations(contents: Contents, kinds: Sequence[str], recording: Recording | None) -> Any:
    rows = contents.of_kind(*kinds).fillna({"duration": 0.0})
    bad = recording.bad_stretches if isinstance(recording, RawRecording) else []
    # The replay took those for markers, but to MNE they are no events.
    rows = rows[~rows["value"].isin([note.text for note in bad])]
    onsets_s = _own_samples(rows, rows["onset"], contents.run.rate) / contents.run.rate
    names = map(description, rows.to_dict("records"))
    notes = [*map(Note, onsets_s, rows["duration"], names), *bad]
    gaps = contents.of_kind("gap")
    notes += [Note(gap.onset, gap.duration, FILLED_PAUSE) for gap in gaps.itertuples()]
    origin, first_s = None, 0.0
    # MNE counts from `meas_date` if there is one, and otherwise from the Raw's first sample.
    if isinstance(recording, RawRecording) and recording.meas_date:
        origin, first_s = recording.meas_date, recording.first_samp / recording.rate
    return mne.Annotations(
        [first_s + note.onset_s for note in notes],
        [note.duration_s for note in notes],
        [note.text for note in notes],
        orig_time=origin,
    )


class RawRun(mne.io.BaseRaw):  # type: ignore[misc]
    """A Raw that is read on demand, as MNE's own readers are: a session may not fit in memory."""

    def __init__(self, contents: Contents, kinds: Sequence[str]) -> None:
        signal = TimelineSignal(contents)
        recording = signal.recording
        stated = [recording.described[contact].type.lower() for contact in signal.contacts]
        types = [kind if kind in VOLTAGE_TYPES else "seeg" for kind in stated]
        info = mne.create_info(signal.channels, signal.rate, types)
        found_hz = contents.of_kind("mains")["value"]
        info["line_freq"] = float(found_hz.iloc[-1]) if len(found_hz) else recording.mains_hz
        first = 0
        if isinstance(recording, RawRecording):
            first = recording.first_samp
            info.set_meas_date(recording.meas_date)
        super().__init__(
            info,
            first_samps=[first],
            last_samps=[first + signal.length - 1],
            raw_extras=[{"signal": signal, "first": first}],
            verbose="error",
        )
        self.set_annotations(annotations(contents, kinds, recording), emit_warning=False)

    def _read_segment_file(
        self, data: Array, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any
    ) -> None:
        """MNE's hook: fill `data` with channels `idx`, through the projector `mult` if any."""
        signal, first = self._raw_extras[fi]["signal"], self._raw_extras[fi]["first"]
        volts = _VOLTS_PER_UV * signal.read(start - first, stop - first, in_gaps=0.0).T[idx]
        data[:] = volts if mult is None else mult @ volts


def epochs(raw: Any, rows: "DataFrame", tmin: float, tmax: float, options: dict[str, Any]) -> Any:
    if not {"onset", "trial_type"} <= set(rows.columns):
        raise RtrippleError("The table needs the columns onset and trial_type, as a run's have.")
    samples = _own_samples(rows, times_of(rows), raw.info["sfreq"])
    rows = rows.iloc[np.argsort(samples)].reset_index(drop=True)
    names = [description(row) for row in rows.to_dict("records")]
    codes = {name: code for code, name in enumerate(sorted(set(names)), start=1)}
    events = np.zeros((len(rows), 3), int)
    events[:, 0] = raw.first_samp + np.sort(samples)
    events[:, 2] = [codes[name] for name in names]
    values = len(rows) * len(raw.ch_names) * (tmax - tmin) * raw.info["sfreq"]
    defaults = {
        "baseline": None,
        "metadata": rows,
        "preload": bool(values <= _MOST_PRELOADED_VALUES),
        "verbose": "warning",
    }
    return mne.Epochs(raw, events, codes, tmin, tmax, **(defaults | options))


def _own_samples(rows: "DataFrame", times_s: ArrayLike, rate: float) -> Array:
    """A sample for each event. Epochs allow only one on each, so a second takes the next free one.

    Of events that coincide, ripples give way, since their times are the least exact.
    """
    samples: Array = np.round(np.asarray(times_s, float) * rate).astype(int)
    order = np.lexsort([rows["trial_type"].isin(["ripple", "rejected"]), samples])
    places = np.arange(len(samples))
    samples[order] = np.maximum.accumulate(samples[order] - places) + places
    return samples
