"""What a notebook gets of a run."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from rtripple.channels.names import find_channels
from rtripple.errors import RtrippleError
from rtripple.extras import require
from rtripple.recordings import Recording
from rtripple.study.result import tables
from rtripple.study.result.contents import Contents, read_contents

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_ANNOTATED = ("ripple", "trigger", "sham", "marker")  # rejections would outnumber all these


class Result:
    """All that the engine's result and that of a paper's method have in common."""

    if TYPE_CHECKING:

        @property
        def _contents(self) -> Contents: ...

    @property
    def ripples(self) -> "DataFrame":
        """One row for each ripple, in order of onset.

        `onset`, `duration`, `peak` and `decided` are in seconds. A paper's method finds no peak,
        so there `peak` is the middle. `verdict` is the judgement once the ripple was over: keep
        the `confirmed` ones for a stricter set. The other columns are those of events.tsv.
        """
        return tables.ripples(self._contents)

    @property
    def triggers(self) -> "DataFrame":
        """One row for each trigger and sham, which `trial_type` tells apart.

        `onset` is the time of the decision in seconds, and `detection` is the `id` of its ripple.
        In a live run `delivery` is `sent` or `unsent`. In `monitor` mode the table is empty.
        """
        return tables.triggers(self._contents)

    @property
    def markers(self) -> "DataFrame":
        """One row for each marker, with its `onset` in seconds and its text in `value`."""
        return tables.markers(self._contents)

    def summary(self) -> "DataFrame":
        """Count and measure the ripples of each channel.

        Returns
        -------
        pandas.DataFrame
            One row for each detection channel: its `ripples`, the seconds in which it was searched
            (`searched_s`), and their rate `per_min`; the median `duration_ms`, `amplitude_uv` and
            `frequency_hz`; the counts of `rejected`, `triggers` and `shams`; and in `flags`
            whatever was wrong with it at some time.
        """
        return tables.summary(self._contents)

    def select(self, channels: str | Sequence[str]) -> "RunResult":
        """Keep some detection channels, by name or by a pattern such as `LH*`.

        Returns
        -------
        RunResult
            A new one, with the ripples and signal of those channels, and every trigger and marker.
        """
        contents = self._contents
        wanted = [channels] if isinstance(channels, str) else list(channels)
        names = [contents.channels[i] for i in find_channels(wanted, contents.channels, "select")]
        if not names:
            raise RtrippleError("select: no channel is named. Give one or more.")
        events = contents.events
        is_candidate = events["trial_type"].isin(["ripple", "rejected", "withheld"])
        events = events[~is_candidate | events["channel"].isin(names)].reset_index(drop=True)
        searched = {name: contents.searched[name] for name in names}
        return RunResult(replace(contents, events=events, searched=searched))

    def annotations(self, kinds: str | Sequence[str] = _ANNOTATED) -> Any:
        """Give the events to MNE.

        Parameters
        ----------
        kinds
            Any of `ripple`, `trigger`, `sham`, `marker`, `rejected` and `withheld`.

        Returns
        -------
        mne.Annotations
            Named `ripple/LH1`, `trigger/LH1`, `marker/TEXT` and so on. They fit the Raw that was
            replayed, and keep its `BAD` stretches. Each gap is a `BAD_ACQ_SKIP`. Epochs allow one
            event on a sample, so a second one moves to the next.
        """
        for_mne, contents = _for_mne("annotations"), self._contents
        recording = contents.source if isinstance(contents.source, Recording) else None
        return for_mne.annotations(contents, for_mne.checked_kinds(kinds), recording)

    def to_raw(self) -> Any:
        """Give the signal that was searched to MNE.

        Returns
        -------
        mne.io.BaseRaw
            The detection channels after the montage, unfiltered and in volts, with `annotations()`.
            Gaps hold zeros, so its times are those of the tables. It is not preloaded.
        """
        return _for_mne("to_raw").RawRun(self._contents, _ANNOTATED)

    def epochs(
        self,
        around: "str | Sequence[str] | DataFrame" = "ripple",
        tmin: float = -0.5,
        tmax: float = 0.5,
        **options: Any,
    ) -> Any:
        """Cut `to_raw()` around the peak of each ripple, or around other events.

        Parameters
        ----------
        around
            Kinds of event, as for `annotations`, or some rows of one of the run's tables.
        tmin, tmax
            The start and end of an epoch, in seconds from its event.
        options
            Passed to `mne.Epochs`. By default no baseline is subtracted.

        Returns
        -------
        mne.Epochs
            With the events' rows as `metadata`, and their names as in `annotations`, so that
            `epochs["LH1"]` has that channel's ripples. MNE drops those that touch a gap, a `BAD`
            stretch or an end. Epochs of up to 1 GiB are preloaded.
        """
        for_mne, contents = _for_mne("epochs"), self._contents
        rows: Any = around
        if hasattr(around, "columns"):
            lack = "The table has no rows"
        else:
            kinds = for_mne.checked_kinds(around)
            rows = self.ripples if kinds == ["ripple"] else contents.of_kind(*kinds)
            lack = f"The run has no {' or '.join(kinds)} events"
        if rows.empty:
            raise RtrippleError(f"{lack}, so there is nothing to cut epochs around.")
        return for_mne.epochs(for_mne.RawRun(contents, ()), rows, tmin, tmax, options)

    def plot(self) -> "Figure":
        """Draw the rate over time, each channel's ripples, and four ripples from small to large.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it. In a script, call its `savefig`, or `matplotlib.pyplot.show()`.
        """
        require("matplotlib", "report", "plot()")
        from rtripple.study.result.plot import overview

        return overview(self._contents)


class RunResult(Result):
    """What `replay` and `load_run` return. Times are seconds from the first sample, gaps included.

    Each table is a new pandas DataFrame, which is yours to change.
    """

    def __init__(self, contents: Contents) -> None:
        self._held = contents

    @property
    def _contents(self) -> Contents:
        return self._held

    @property
    def events(self) -> "DataFrame":
        """Every row and column of events.tsv: also rejections, gaps, holds and warnings."""
        return self._contents.events.copy()

    def __repr__(self) -> str:
        contents = self._contents
        counts = contents.events["trial_type"].value_counts()
        maker = contents.run.header.get("method") or contents.run.header["origin"]
        parts = [f"{contents.end_s:.1f} s", f"channels: {len(contents.channels)}"]
        parts += [f"{kind}s: {counts.get(kind, 0)}" for kind in _ANNOTATED]
        return f"<RunResult | {maker}, {', '.join(parts)}>"


def load_run(folder: str | Path, recording: Any = None) -> RunResult:
    """Open a run folder: live, replayed, killed, or written by a paper's method.

    Parameters
    ----------
    recording
        The signal, if the folder cannot find it: the Raw or array that was replayed, or the path
        of a file that has moved. The tables need no signal.

    Returns
    -------
    RunResult
        The events as they were stored. Nothing is detected anew.
    """
    contents = read_contents(Path(folder).expanduser(), recording)
    if recording is not None:
        length_s = contents.open_signal().recording.duration_s
        if length_s < contents.end_s - 1 / contents.run.rate:
            raise RtrippleError(
                f"The recording lasts {length_s:g} s, but the run {contents.end_s:g} s. Give the "
                "one that was replayed."
            )
    return RunResult(contents)


def contents_of(result: Result) -> Contents:
    """For the rest of rtripple. It is no attribute, to keep it out of a notebook's sight."""
    return result._contents


def _for_mne(method: str) -> ModuleType:
    require("mne", "report", f"{method}()")
    from rtripple.study.result import for_mne

    return for_mne
