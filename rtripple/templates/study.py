"""Puts together a commented config and a task script for one rig and one use."""

from pathlib import Path

from rtripple.errors import RtrippleError, listing, suggestion
from rtripple.rules import NEWEST

CONFIG_NAME = "bedside.toml"
TASK_NAME = "task.py"
BRIDGE_NAME = "bridge.py"
RIGS = ("lsl", "zmq", "blackrock", "nihon-kohden", "open-ephys")
USES = ("monitoring", "task-events", "stimulation")
_HERE = Path(__file__).parent
_FROM_TASK = {
    "lsl": 'kind = "lsl"\nname = "Experiment"       # the markers of task.py',
    "zmq": 'kind = "zmq"\naddress = "tcp://127.0.0.1:5764"  # the markers of task.py',
}
_TO_TASK = {
    "lsl": 'kind = "lsl"\nname = "Ripples"          # task.py listens to this',
    "zmq": 'kind = "zmq"\naddress = "tcp://127.0.0.1:5762"  # task.py listens to this',
}
_SERIAL_BOX = """\
kind = "serial"           # needs the `serial` extra
port = "/dev/ttyUSB0"     # "COM3" on Windows
profile = "triggerbox"    # or "bbtk", "cedrus" or "arduino"
value = 1                 # the lines to raise, one bit for each
pulse_ms = 10             # set the stimulator to the rising edge only"""
_OWN_OUTPUTS = {
    "blackrock": """\
kind = "blackrock"
device = "legacy-nsp"     # on a Gemini system, the device that has the outputs
line = 1
pulse_ms = 10             # set the stimulator to the rising edge only""",
    "open-ephys": """\
kind = "open-ephys"       # a software event in the next block, and not a voltage
address = "tcp://127.0.0.1:5566"  # set the Network Events plugin to this port
line = 8
pulse_ms = 50             # longer than a block, so that its two edges fall apart""",
}


def study_files(rig: str, use: str) -> dict[str, str]:
    """The text of each file, by name."""
    for option, given, known in ("--rig", rig, RIGS), ("--use", use, USES):
        if given not in known:
            raise RtrippleError(
                f"{option} is {given!r}; expected one of "
                f"{listing(known)}.{suggestion(given, known)}"
            )
    heading = f"# Start with `rtripple run {CONFIG_NAME}`, and then `python {TASK_NAME}`.\n"
    # A task that saw the triggers of a stimulation study would know which trials are sham.
    reacts = f"REACTS_TO_TRIGGERS = {use == 'task-events'}"
    task = template(f"task_{_task_protocol(rig)}.py").replace("REACTS_TO_TRIGGERS = True", reacts)
    bridge = {BRIDGE_NAME: template("nihon_kohden_bridge.py")} if rig == "nihon-kohden" else {}
    return {CONFIG_NAME: heading + config_text(rig, use), TASK_NAME: task} | bridge


def config_text(rig: str, use: str) -> str:
    """The commented TOML for one of `RIGS` and one of `USES`."""
    protocol = _task_protocol(rig)
    triggering = template(f"uses/{use}.toml").format(
        max_age_ms=200 if rig == "nihon-kohden" else 50,  # its blocks are 100 ms long
        to_task=_TO_TASK[protocol],
        to_stimulator=_OWN_OUTPUTS.get(rig, _SERIAL_BOX),
    )
    parts = [
        "version = 1\n"
        f"rules = {NEWEST}                 # keeps this detector and guard after an upgrade\n",
        template(f"rigs/{rig}.toml"),
        template("detection.toml"),
        f"[[markers]]\n{_FROM_TASK[protocol]}\n",
        triggering,
    ]
    return "\n".join(parts)


def write_study(folder: Path, rig: str, use: str) -> list[Path]:
    files = {folder / name: text for name, text in study_files(rig, use).items()}
    if taken := next((path for path in files if path.exists()), None):
        raise RtrippleError(
            f"{taken} already exists, and is not overwritten. Choose another folder."
        )
    folder.mkdir(parents=True, exist_ok=True)
    for path, text in files.items():
        path.write_text(text, encoding="utf-8")
    return list(files)


def _task_protocol(rig: str) -> str:
    return "lsl" if rig == "lsl" else "zmq"


def template(name: str) -> str:
    return (_HERE / name).read_text(encoding="utf-8")
