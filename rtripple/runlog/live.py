"""Writes a live run's folder, through processes that keep the disk off the detection thread."""

import shutil
from pathlib import Path

from rtripple.arrays import Block
from rtripple.config.runtime import LogConfig
from rtripple.errors import RtrippleError
from rtripple.runlog.pipe import DiskPipe
from rtripple.runlog.records import LOG_NAME
from rtripple.runlog.signal import SAMPLES_NAME

# Samples go to their writer in batches, which saves a system call for each block.
_BATCH_S = 0.02
_BATCH_BYTES = 2**16
# Bytes that may wait in memory for a slow disk.
_MOST_SIGNAL_BACKLOG = 2**28
_MOST_LOG_BACKLOG = 2**26


def check_room(folder: Path, config: LogConfig, needed_bytes: float = 0) -> None:
    whole = folder.resolve()
    disk = next(place for place in (whole, *whole.parents) if place.exists())
    free_mb, needed_mb = shutil.disk_usage(disk).free / 1e6, config.min_free_mb + needed_bytes / 1e6
    if free_mb < needed_mb:
        raise RtrippleError(
            f"The disk of {folder} has {free_mb:.0f} MB free, and the run needs {needed_mb:.0f} MB "
            "(log.min_free_mb, plus its signal). Make room, or choose another --out."
        )


class LiveLog:
    """Adds to a folder whose log, and whose signal if `config` asks for one, have been started."""

    def __init__(self, folder: Path, config: LogConfig) -> None:
        self._folder = folder
        self._batch: list[Block] = []
        self._batch_bytes, self._batch_due = 0, 0.0
        self._recording = config.signal
        self._log = DiskPipe(folder / LOG_NAME)
        self.write = self._log.write
        reserve = round(config.min_free_mb * 1e6 / 2)  # kept for the log
        self._signal = DiskPipe(folder / SAMPLES_NAME, reserve) if config.signal else None

    def record(self, samples: Block) -> None:
        if self._recording:
            self._batch.append(samples)
            self._batch_bytes += samples.nbytes

    def hand_over_if_due(self, now: float) -> None:
        if self._recording and (self._batch_bytes >= _BATCH_BYTES or now >= self._batch_due):
            self._hand_over(now)

    def hand_over_signal(self) -> None:
        """Make the samples safe from a kill. Without them, the event that follows cannot replay."""
        if self._recording and self._batch:
            self._hand_over(self._batch_due - _BATCH_S)

    def flush(self, now: float) -> None:
        self._log.flush()
        if self._recording and now >= self._batch_due:
            self._hand_over(now)

    def problem(self, now: float) -> tuple[str, str] | None:
        """What is wrong with the disk now. A signal that cannot be kept is given up for good."""
        if self._log.backlog > _MOST_LOG_BACKLOG:
            raise RtrippleError(f"The disk has stopped taking the log in {self._folder}. Check it.")
        of_log = self._log.problem(now)
        if self._signal is None or not self._recording:
            return of_log
        problem = self._signal.problem(now)
        if problem and (problem[0] == "disk-full" or self._signal.backlog > _MOST_SIGNAL_BACKLOG):
            self._recording = False
            return "signal-ended", f"{problem[1]} The signal is recorded only up to here."
        return of_log or problem

    def close(self) -> None:
        whole = self._recording
        if self._signal is not None:
            self._hand_over(0.0)
            self._signal.end_input()
        self._log.end_input()
        signal_kept = self._signal is None or self._signal.wait()
        if not self._log.wait():
            raise RtrippleError(
                f"The end of the log in {self._folder} could not be written; the disk may be full "
                "or stuck. What was written opens once there is room."
            )
        if whole and not signal_kept:
            raise RtrippleError(f"The end of the signal in {self._folder} could not be written.")

    def _hand_over(self, now: float) -> None:
        assert self._signal is not None
        if self._batch:
            self._signal.write(b"".join([block.data for block in self._batch]))
            self._batch.clear()
        else:
            self._signal.flush()
        self._batch_bytes, self._batch_due = 0, now + _BATCH_S
