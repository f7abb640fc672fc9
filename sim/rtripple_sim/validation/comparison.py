"""The default detector and each causal preset against each paper's method, as Markdown.

python -m rtripple_sim.validation.comparison RECORDING...
"""

import sys
from collections.abc import Iterator
from pathlib import Path

from rtripple.config import Config, load_config
from rtripple.errors import RtrippleError
from rtripple.recordings import open_recording
from rtripple.recordings.hints import config_for
from rtripple.text import printable
from rtripple_sim.methods import METHODS, detect_ripples
from rtripple_sim.replay import replay_events
from rtripple_sim.validation.background import survey
from rtripple_sim.validation.context import context
from rtripple_sim.validation.decisions import DecisionLog, Decisions
from rtripple_sim.validation.labels import labels_of
from rtripple_sim.validation.matching import judge
from rtripple_sim.validation.rig import Rig
from rtripple_sim.validation.scores import score
from rtripple_sim.validation.wording import Table, context_tables, scores_down

_SHOWN = (
    *("ripples", "hits", "late", "early", "recall", "precision", "f1"),
    *("false_per_min", "spike_share", "latency_ms"),
)


def compare(path: Path) -> Iterator[Table]:
    with open_recording(path) as recording:
        config = config_for(recording, Config())
        spikes = {found.channel: found.spikes for found in survey(recording, config)}

        def replayed(preset: str | None) -> Decisions:
            events = replay_events(recording, load_config(preset=preset))
            return DecisionLog(recording.rate, list(spikes)).add(events).decisions()

        default, rows = replayed(None), []
        for method in METHODS:
            labels = labels_of(detect_ripples(recording, method))
            labels.spikes = spikes
            for name, decisions in (("default", default), ("its preset", replayed(method))):
                scores = score(judge(labels, decisions, Rig()), draws=0)
                rows.append((f"`{method}`: {name}", {key: scores[key] for key in _SHOWN}))
        yield scores_down("Method: detector", rows)
        yield from context_tables(context(recording, config, [], recording.duration_s, seed=0))


def markdown(table: Table) -> str:
    headings, rows = table
    lines = [headings, ["---", *["--:"] * (len(headings) - 1)], *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def main(paths: list[str]) -> None:
    if not paths or paths[0].startswith("-"):
        sys.exit(__doc__)
    try:
        for path in map(Path, paths):
            tables = map(markdown, compare(path))
            print(f"### {printable(path.name)}", *tables, sep="\n\n", end="\n\n")
    except RtrippleError as error:
        sys.exit(f"Error: {printable(str(error))}")


if __name__ == "__main__":
    main(sys.argv[1:])
