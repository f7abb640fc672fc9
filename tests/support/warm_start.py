"""Starts each command as a fork of one process that has imported the libraries already.

Importing them is most of a short command's time. Each command still has a process of its own, with
the test's environment and folder, and ends as a program does.
"""

import atexit
import gc
import json
import math
import os
import runpy
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path

LIBRARIES = (
    "scipy.signal",
    "pandas",
    "statsmodels.formula.api",
    "matplotlib.figure",
    "pydantic",
    "typer",
)


class Started:
    """A command that is under way. It offers what the tests use of a `subprocess.Popen`."""

    def __init__(self, words, cwd=None, timeout=300):
        self._scratch = tempfile.TemporaryDirectory()
        self._outputs = [Path(self._scratch.name, name) for name in ("out", "err")]
        self._code = Path(self._scratch.name, "code")
        files = [str(path) for path in (self._code, *self._outputs)]
        order = [words, str(cwd or Path.cwd()), dict(os.environ), timeout, *files]
        print(json.dumps(order), file=_server().stdin, flush=True)
        self.pid, self.returncode = int(_server().stdout.readline()), None

    def poll(self):
        if self.returncode is None and self._code.exists():
            self.returncode = int(self._code.read_text())
        return self.returncode

    def wait(self, timeout=math.inf):
        deadline = time.monotonic() + timeout
        while self.poll() is None:
            assert time.monotonic() < deadline, "the command did not end"
            time.sleep(0.005)
        return self.returncode

    def communicate(self, timeout=math.inf):
        self.wait(timeout)
        return [path.read_text() for path in self._outputs]

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        self.wait(60)
        self._scratch.cleanup()


def run(words, cwd, timeout):
    with Started(words, cwd, timeout) as command:
        outputs = command.communicate()
    return subprocess.CompletedProcess(words, command.returncode, *outputs)


@cache
def _server():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    server = subprocess.Popen([sys.executable, "-P", __file__], text=True, **pipes)
    atexit.register(server.communicate)
    return server


def _serve():
    gc.disable()
    for name in LIBRARIES:
        import_module(name)
    import_module("rtripple.detect.chain").compiled_chain()
    gc.freeze()
    gc.enable()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so that the ended watchers are reaped
    for line in sys.stdin:
        if os.fork() == 0:
            return _watch_command(*json.loads(line))


def _watch_command(words, cwd, environment, timeout, code, *outputs):
    """Only a parent learns an exit status, and the server must be free for the next command."""
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    files = [os.open(path, os.O_RDWR | os.O_CREAT) for path in (os.devnull, *outputs)]
    if (child := os.fork()) == 0:
        return _become_command(words, cwd, environment, timeout, files)
    try:
        print(child, flush=True)
        draft = Path(f"{code}.draft")
        draft.write_text(str(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])))
        draft.rename(code)
    finally:
        os._exit(0)


def _become_command(words, cwd, environment, timeout, files):
    signal.alarm(timeout)
    for number, file in enumerate(files):
        os.dup2(file, number)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv[1:] = words
    runpy.run_module("rtripple", run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    _serve()
