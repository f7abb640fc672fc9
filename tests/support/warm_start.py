"""Starts each command as a fork of one process that has imported the libraries already.

Importing them is most of a short command's time. Each command still has a process of its own, with
the test's environment and folder, and ends as a program does.
"""

import atexit
import gc
import json
import os
import runpy
import signal
import subprocess
import sys
import tempfile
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


def run(words, cwd, timeout):
    with tempfile.TemporaryDirectory() as scratch:
        outputs = [str(Path(scratch, name)) for name in ("out", "err")]
        order = [words, str(cwd or Path.cwd()), dict(os.environ), outputs, timeout]
        print(json.dumps(order), file=_server().stdin, flush=True)
        code = int(_server().stdout.readline())
        return subprocess.CompletedProcess(words, code, *(Path(p).read_text() for p in outputs))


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
    for line in sys.stdin:
        if (child := os.fork()) == 0:
            return _become_command(*json.loads(line))
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)


def _become_command(words, cwd, environment, outputs, timeout):
    signal.alarm(timeout)
    for number, path in enumerate([os.devnull, *outputs]):
        os.dup2(os.open(path, os.O_RDWR | os.O_CREAT), number)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv[1:] = words
    runpy.run_module("rtripple", run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    _serve()
