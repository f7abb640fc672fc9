"""The examples in the repository's `configs/`, made from what `rtripple init` writes.

`make configs` writes them anew.
"""

import sys
from pathlib import Path

from rtripple.templates.study import RIGS, TASK_NAME, USES, config_text, template

# LSL is the default rig, so its examples are named for their use alone.
_LSL_NAMES = {
    "monitoring": "monitoring",
    "task-events": "task-events",
    "stimulation": "stimulation-sham",
}
_PURPOSES = {
    "monitoring": "Detects and logs ripples, and sends nothing.",
    "task-events": "Lets a task react to ripples. Nothing is stimulated.",
    "stimulation": "Triggers a stimulator on ripples, with half of the trials as shams.",
}


def example_configs() -> dict[str, str]:
    """The text of each example, by file name."""
    examples = {f"{_name(rig, use)}.toml": _example(rig, use) for rig in RIGS for use in USES}
    heading = "# This is monitoring.toml, with markers from a channel called Photodiode as well.\n"
    parts = [heading + config_text("lsl", "monitoring"), template("photodiode.toml")]
    return examples | {"lsl.toml": "\n".join(parts)}


def _name(rig: str, use: str) -> str:
    if rig == "lsl":
        return _LSL_NAMES[use]
    return rig if use == "monitoring" else f"{rig}-{use}"


def _example(rig: str, use: str) -> str:
    return (
        f"# {_PURPOSES[use]}\n"
        f"# For a copy to edit, with its {TASK_NAME}: rtripple init --rig {rig} --use {use}\n"
        f"{config_text(rig, use)}"
    )


if __name__ == "__main__":
    for name, text in example_configs().items():
        Path(sys.argv[1], name).write_text(text, encoding="utf-8")
