"""All that differs between Windows, Linux and macOS.

It uses the standard library alone, because the log's writer runs without site-packages.
"""

import ctypes
import getpass
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

Clock = Callable[[], float]

_PIPE_BYTES = 2**20  # the most that Linux allows an ordinary user by default
HAS_LARGE_PIPES = sys.platform == "linux"  # of that size, and so fit for a reader that polls
_TICKS_WATCHED_S = 0.05  # about three ticks of the coarse clock on Windows
_LOCK_POLL_S = 0.0005
_MALLOC_THRESHOLDS = {-1: 2**26, -3: 2**25}  # M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, in bytes


def fine_clock(coarse: Clock, fine: Clock) -> Clock:
    """A clock that tells the time of `coarse`, to the precision of `fine`."""
    if all(fine() <= coarse() <= fine() for _ in range(20)):
        return coarse
    # The coarse clock is right just after it ticks, and behind at all other times.
    deadline, lead = fine() + _TICKS_WATCHED_S, coarse() - fine()
    while fine() < deadline:
        lead = max(lead, coarse() - fine())
    return lambda: fine() + lead


# `time.monotonic()`, which before Python 3.13 ticks only every 15.6 ms on Windows.
monotonic = fine_clock(time.monotonic, time.perf_counter)
# How far two processes of one computer can disagree on it.
CLOCK_SLACK_S = 1e-5 if monotonic is time.monotonic else 2e-3


if sys.platform == "win32":
    import _winapi
    import msvcrt
    import winreg
    from asyncio.windows_utils import pipe as _named_pipe

    _kernel = ctypes.WinDLL("kernel32", use_last_error=True)
    # The handles by which Windows lets a process and a thread name themselves.
    _THIS_PROCESS = ctypes.c_void_p(-1)
    _THIS_THREAD = ctypes.c_void_p(-2)
    _CLOSE_EVENTS = (2, 5, 6)  # the console is closed, the user logs off, Windows shuts down
    _CLOSING_S = 4.5  # Windows allows 5
    _WRITE_BYTES = 2**16
    _ESCAPES = 4  # ENABLE_VIRTUAL_TERMINAL_PROCESSING
    _UNTIL_FURTHER_NOTICE = 0x80000000  # ES_CONTINUOUS
    _SYSTEM_REQUIRED = 1  # ES_SYSTEM_REQUIRED
    _DISPLAY_REQUIRED = 2  # ES_DISPLAY_REQUIRED; a laptop's standby begins when its screen goes off
    _POWER_THROTTLING = 4  # ProcessPowerThrottling
    _THROTTLING_VERSION = 1  # PROCESS_POWER_THROTTLING_CURRENT_VERSION
    _SLOW_CORES = 1  # PROCESS_POWER_THROTTLING_EXECUTION_SPEED
    _COARSE_TIMERS = 4  # PROCESS_POWER_THROTTLING_IGNORE_TIMER_RESOLUTION
    _LOCKED_BYTE = 2**30  # a lock here also bars reading, so it lies past the end of the file
    _LOCK_VIOLATION = 33  # ERROR_LOCK_VIOLATION
    _BOOT_KEY = (
        r"SYSTEM\CurrentControlSet\Control\Session Manager\Memory Management\PrefetchParameters"
    )
    # With a hidden console of its own, a child does not die with ours.
    _APART = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP

    def _checked(result: int) -> int:
        if not result:
            raise ctypes.WinError(ctypes.get_last_error())
        return result

    class Pipe:
        """A pipe whose writer never waits. An ordinary one cannot be made so before Python 3.12."""

        def __init__(self) -> None:
            reader, self._handle = _named_pipe(overlapped=(False, True), bufsize=_PIPE_BYTES)
            self.reader = msvcrt.open_osfhandle(reader, os.O_RDONLY)
            self._writing: Any = None

        def write(self, data: bytes | memoryview) -> int:
            """Return how much went in. After BlockingIOError, offer the same data again."""
            if self._writing is None:
                self._writing, _ = _winapi.WriteFile(self._handle, data[:_WRITE_BYTES], True)
            if _winapi.WaitForSingleObject(self._writing.event, 0) != _winapi.WAIT_OBJECT_0:
                raise BlockingIOError
            done, self._writing = self._writing, None
            return int(done.GetOverlappedResult(True)[0])

        def close(self) -> None:
            self._writing = None
            _winapi.CloseHandle(self._handle)

    def start_apart(
        command: list[str], *, humble: bool = False, **options: Any
    ) -> subprocess.Popen[bytes]:
        priority = subprocess.BELOW_NORMAL_PRIORITY_CLASS if humble else 0
        return subprocess.Popen(command, creationflags=_APART | priority, **options)

    def stay_out_of_the_way(*, poll_input: bool) -> None:
        pass

    def give_way() -> None:
        time.sleep(0)

    def ending_signals() -> list[signal.Signals]:
        return [signal.SIGINT, signal.SIGTERM, signal.SIGBREAK]

    @contextmanager
    def outlasting_the_console(stop: Callable[[], None]) -> Iterator[None]:
        """Windows ends the process as soon as this handler returns, so it waits for the run."""
        over = threading.Event()

        def on_event(event: int) -> bool:
            if event in _CLOSE_EVENTS:
                stop()
                over.wait(_CLOSING_S)
            return event in _CLOSE_EVENTS

        handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(on_event)
        _kernel.SetConsoleCtrlHandler(handler, True)
        try:
            yield
        finally:
            over.set()
            _kernel.SetConsoleCtrlHandler(handler, False)

    def allow_escapes() -> None:
        console, mode = ctypes.c_void_p(msvcrt.get_osfhandle(1)), ctypes.c_ulong()
        if _kernel.GetConsoleMode(console, ctypes.byref(mode)):
            _kernel.SetConsoleMode(console, mode.value | _ESCAPES)

    def sharpen_timers(undo: ExitStack) -> None:
        timers = ctypes.WinDLL("winmm")
        timers.timeBeginPeriod(1)
        undo.callback(timers.timeEndPeriod, 1)
        # Windows 11 may ignore that, and slow the process, while a task's window hides ours.
        # Windows 10 knows only the second, and may refuse a request that names both.
        if _forbid_throttling(_COARSE_TIMERS | _SLOW_CORES) or _forbid_throttling(_SLOW_CORES):
            undo.callback(_forbid_throttling, 0)

    def _forbid_throttling(kinds: int) -> bool:
        """Turn these kinds off, and leave the others to Windows. Return whether it agreed."""
        state = (ctypes.c_ulong * 3)(_THROTTLING_VERSION, kinds, 0)
        ask = getattr(_kernel, "SetProcessInformation", None)
        return bool(ask and ask(_THIS_PROCESS, _POWER_THROTTLING, state, ctypes.sizeof(state)))

    def pin_to_core(core: int, undo: ExitStack) -> None:
        pin = _kernel.SetThreadAffinityMask
        pin.argtypes, pin.restype = (ctypes.c_void_p, ctypes.c_size_t), ctypes.c_size_t
        undo.callback(pin, _THIS_THREAD, _checked(pin(_THIS_THREAD, 1 << core)))

    def raise_priority(undo: ExitStack) -> None:
        before = _checked(_kernel.GetPriorityClass(_THIS_PROCESS))
        _checked(_kernel.SetPriorityClass(_THIS_PROCESS, subprocess.HIGH_PRIORITY_CLASS))
        undo.callback(_kernel.SetPriorityClass, _THIS_PROCESS, before)

    def is_alive(pid: int, held: Path) -> bool:
        """Numbers are soon reused here, but a file cannot be removed while it is held open."""
        try:
            held.unlink()
        except PermissionError:
            return True
        return False

    def try_lock(descriptor: int) -> bool:
        file = ctypes.c_void_p(msvcrt.get_osfhandle(descriptor))
        is_locked = _kernel.LockFile(file, _LOCKED_BYTE, 0, 1, 0)
        if not is_locked and ctypes.get_last_error() == _LOCK_VIOLATION:
            return False
        return bool(_checked(is_locked))

    def unlock(descriptor: int) -> None:
        file = ctypes.c_void_p(msvcrt.get_osfhandle(descriptor))
        _checked(_kernel.UnlockFile(file, _LOCKED_BYTE, 0, 1, 0))

    def sync_folder(folder: Path) -> None:
        pass  # a folder cannot be opened here, and syncing a file also keeps its name

    def uptime() -> float:
        return monotonic()

    def boot_id() -> str | None:
        with suppress(OSError), winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, _BOOT_KEY) as key:
            return f"{os.environ.get('COMPUTERNAME')}-{winreg.QueryValueEx(key, 'BootId')[0]}"
        return None

    @contextmanager
    def staying_awake() -> Iterator[None]:
        needs = _UNTIL_FURTHER_NOTICE | _SYSTEM_REQUIRED | _DISPLAY_REQUIRED
        _kernel.SetThreadExecutionState(ctypes.c_uint(needs))
        try:
            yield
        finally:
            _kernel.SetThreadExecutionState(ctypes.c_uint(_UNTIL_FURTHER_NOTICE))

    def _application_data() -> Path:
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local")

    def _user() -> str:
        return getpass.getuser()

    def _is_ours(folder: Path) -> bool:
        return True  # each user has a temporary folder of their own

else:
    import fcntl

    _HIGH_PRIORITY = -10  # as niceness, which runs from -20 to 19
    _LOW_PRIORITY = 10
    # Against other programs. At 10, a busy computer freezes the window that disarms for seconds.
    _LOW_SESSION_PRIORITY = 2
    _IS_MAC = sys.platform == "darwin"
    # Each keeps the computer awake for as long as the command that follows it runs.
    _MAC_WAKER = ("caffeinate", "-i")
    _LINUX_WAKER = ("systemd-inhibit", "--what=idle:sleep", "--who=rtripple", "--why=A live run")
    _WAKER_ENDING_S = 1.0

    class Pipe:
        """A pipe whose writer never waits. `reader` is a descriptor to give to a child."""

        def __init__(self) -> None:
            self.reader, self._writer = os.pipe()
            os.set_blocking(self._writer, False)
            with suppress(AttributeError, OSError):
                fcntl.fcntl(self._writer, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)

        def write(self, data: bytes | memoryview) -> int:
            """Return how much went in. After BlockingIOError, offer the same data again."""
            return os.write(self._writer, data)

        def close(self) -> None:
            os.close(self._writer)

    def start_apart(
        command: list[str], *, humble: bool = False, **options: Any
    ) -> subprocess.Popen[bytes]:
        """Start a process that neither Ctrl-C nor a closed terminal reaches."""
        process = subprocess.Popen(command, start_new_session=True, **options)
        if humble:
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, process.pid, max(_LOW_PRIORITY, os.nice(0)))
                # Linux may weigh whole sessions against each other, whatever their priority.
                Path(f"/proc/{process.pid}/autogroup").write_text(str(_LOW_SESSION_PRIORITY))
        return process

    def stay_out_of_the_way(*, poll_input: bool) -> None:
        """So that waking this process never pushes the detection thread off its core."""
        with suppress(AttributeError, OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        os.set_blocking(0, not poll_input)

    def give_way() -> None:
        """Let any thread run that waits for this core, and do not sleep."""
        os.sched_yield()

    def ending_signals() -> list[signal.Signals]:
        """Those that should end a run cleanly. Under nohup, a closed terminal is not one."""
        if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
            return [signal.SIGINT, signal.SIGTERM]
        return [signal.SIGINT, signal.SIGTERM, signal.SIGHUP]

    @contextmanager
    def outlasting_the_console(stop: Callable[[], None]) -> Iterator[None]:
        yield  # here a closed terminal is one of the `ending_signals`

    def allow_escapes() -> None:
        """Let the terminal erase a line."""

    def sharpen_timers(undo: ExitStack) -> None:
        """Make waits end within a millisecond of their time."""

    def pin_to_core(core: int, undo: ExitStack) -> None:
        before = os.sched_getaffinity(0)
        os.sched_setaffinity(0, {core})
        undo.callback(os.sched_setaffinity, 0, before)

    def raise_priority(undo: ExitStack) -> None:
        before = os.getpriority(os.PRIO_PROCESS, 0)
        os.setpriority(os.PRIO_PROCESS, 0, min(_HIGH_PRIORITY, before))
        undo.callback(os.setpriority, os.PRIO_PROCESS, 0, before)

    def is_alive(pid: int, held: Path) -> bool:
        """Whether the process that holds a file open is still there."""
        try:
            os.kill(pid, 0)
        except (ProcessLookupError, PermissionError):  # gone, or by now another user's
            return False
        return True

    def try_lock(descriptor: int) -> bool:
        """Lock an open file against all others, until `unlock`, its closing, or a kill."""
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    def unlock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_UN)

    def sync_folder(folder: Path) -> None:
        """Make the name of a new file outlast a power cut."""
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            with suppress(OSError):  # some file systems do not offer it
                os.fsync(descriptor)
        finally:
            os.close(descriptor)

    def uptime() -> float:
        """Seconds since the computer started, sleep included. Nobody can set this clock."""
        return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))

    def boot_id() -> str | None:
        """The same for all processes whose `uptime` can be compared. None if it is unknown."""
        with suppress(OSError, subprocess.SubprocessError):
            if _IS_MAC:
                asking = ["/usr/sbin/sysctl", "-n", "kern.bootsessionuuid"]
                return subprocess.check_output(asking, text=True).strip() or None
            return Path("/proc/sys/kernel/random/boot_id").read_text().strip() or None
        return None

    @contextmanager
    def staying_awake() -> Iterator[None]:
        """Keep the computer from sleeping, if the system offers that."""
        # `cat` ends when its input does, and so also when this process is killed.
        command = [*(_MAC_WAKER if _IS_MAC else _LINUX_WAKER), "cat"]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        waker = None
        with suppress(OSError):
            waker = start_apart(command, humble=False, stdin=subprocess.PIPE, **quiet)
        try:
            yield
        finally:
            if waker is not None:
                try:
                    waker.communicate(timeout=_WAKER_ENDING_S)
                except subprocess.TimeoutExpired:
                    waker.kill()
                    waker.wait()

    def _application_data() -> Path:
        return Path.home() / ("Library/Application Support" if _IS_MAC else ".local/state")

    def _user() -> str:
        return str(os.getuid())

    def _is_ours(folder: Path) -> bool:
        return folder.stat().st_uid == os.getuid()


def private_folder() -> Path:
    """For files that last no longer than a run, and that only this user may write."""
    folder = Path(os.environ.get("XDG_RUNTIME_DIR") or tempfile.gettempdir(), f"rtripple-{_user()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    if not _is_ours(folder):
        raise PermissionError(0, "it belongs to another user", str(folder))
    return folder


def state_folder() -> Path:
    """For this user's files that must outlast every run."""
    stated = Path(os.environ.get("XDG_STATE_HOME", ""))
    return (stated if stated.is_absolute() else _application_data()) / "rtripple"


def lock_within(descriptor: int, seconds: float) -> bool:
    """Like `try_lock`, but wait this long for another holder to let go."""
    deadline = monotonic() + seconds
    while not try_lock(descriptor):
        if monotonic() >= deadline:
            return False
        time.sleep(_LOCK_POLL_S)
    return True


def has_display() -> bool:
    variables = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    return sys.platform in ("win32", "darwin") or any(map(os.getenv, variables))


def keep_freed_memory() -> None:
    """Have glibc reuse large arrays' memory. Getting it anew is a fifth of offline work."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for option, size in _MALLOC_THRESHOLDS.items():
            mallopt(option, size)


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def peak_memory_unit() -> int | None:
    """The bytes in one unit of `ru_maxrss`; None where there is no such measure."""
    return {"win32": None, "darwin": 1}.get(sys.platform, 1024)
