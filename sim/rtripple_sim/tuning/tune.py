"""Scores each point on one part of the recordings, and the best one on the rest."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from rtripple.config import Config, with_settings
from rtripple.config.editing import Original
from rtripple.errors import RtrippleError
from rtripple_sim.tuning.cache import Cache, claim
from rtripple_sim.tuning.cohort import HoldOut, pooled, scored_parts
from rtripple_sim.tuning.goal import Goal, on_front
from rtripple_sim.tuning.jobs import jobs_for
from rtripple_sim.tuning.sweep import Sweep, edges_reached, points_of
from rtripple_sim.tuning.workers import Progress, Workers
from rtripple_sim.validation.decisions import Decisions
from rtripple_sim.validation.dose import Scored, any_channel, dose, vetoing_channels
from rtripple_sim.validation.labels import Labels
from rtripple_sim.validation.reference import INJECTED
from rtripple_sim.validation.rig import Rig
from rtripple_sim.validation.scores import Json, score
from rtripple_sim.validation.validate import file_header, write_json

FILE_NAME, CONFIG_NAME, FIGURE_NAME = "tuning.json", "tuned.toml", "front.png"
_MEASURES = ("recall", "precision", "f1", "false_per_min", "spike_share", "latency_ms")
_DOSE_TOLERANCE = 0.2  # a dose further than this share from the one asked for gets a note


@dataclass(frozen=True)
class Tuning:
    """A sweep. `against` is the reference as typed, and `rate` that of arrays which state none.

    With `choose_channels`, each point is scored on that many of its best channels.
    `original` is how the user wrote the config.
    """

    recordings: list[Path]
    config: Config
    sweep: Sweep
    against: str = INJECTED
    goal: Goal = field(default_factory=Goal)
    hold_out: HoldOut = field(default_factory=HoldOut)
    rig: Rig = field(default_factory=Rig)
    seed: int = 0
    rate: float | None = None
    choose_channels: int | None = None
    original: Original = field(default_factory=Original)

    def run(self, out: Path, workers: Workers, progress: Progress = lambda _: None) -> Json:
        """Write tuning.json and, if a point keeps the limits, tuned.toml. Return the former."""
        self._check()
        points = points_of(self.sweep, self.config)
        held = self.hold_out.recordings(len(self.recordings), self.seed)
        jobs = jobs_for(self.recordings, self.rate, self.config, self.against, self.seed)
        caches = [Cache(out, job) for job in jobs]
        claim(out)
        replayed = workers.fill(caches, points, progress)
        labels = [Labels.from_json(cache.need(None)) for cache in caches]
        slowest = max(points, key=lambda point: point.get("detector.calibration_s", 0))
        splits = [
            self.hold_out.split(cache.job.path, Decisions.from_json(cache.need(slowest)), i in held)
            for i, cache in enumerate(caches)
        ]

        def parts(point: dict[str, Any], held_out: bool) -> list[Scored]:
            decisions = [Decisions.from_json(cache.need(point)) for cache in caches]
            spans = [split[held_out] for split in splits]
            return scored_parts(
                [Scored(*three) for three in zip(labels, decisions, spans, strict=True)]
            )

        rows = [self._row(point, parts(point, held_out=False)) for point in points]
        index, best = self.goal.pick(rows), None
        if index is not None:
            both = (parts(points[index], held_out) for held_out in (False, True))
            best = {"index": index} | self._best(rows[index], *both)
        notes = list(dict.fromkeys(note for found in labels for note in found.notes))
        result = {
            **file_header("rtripple-tuning"),
            "recordings": [str(job.path) for job in jobs],
            "reference": jobs[0].reference.describe(),
            "rig": asdict(self.rig),
            "sweep": self.sweep,
            "goal": asdict(self.goal),
            "hold_out": asdict(self.hold_out) | {"recordings": [str(jobs[i].path) for i in held]},
            "replays": {"run": replayed, "reused": len(points) * len(caches) - replayed},
            "points": [
                row | {"on_front": front, "within_limits": not self.goal.broken_by(row)}
                for row, front in zip(rows, on_front(rows), strict=True)
            ],
            "best": best,
            "notes": notes + (self._cautions(best, rows[best["index"]]) if best else []),
        }
        self._write(out, result)
        return result

    def _check(self) -> None:
        if self.against == INJECTED and self.goal.triggers_per_hour:
            raise RtrippleError(
                "Added ripples would count toward --triggers-per-hour. Use --against consensus."
            )
        trigger = self.config.trigger
        if self.choose_channels and (trigger.groups or trigger.min_channels > self.choose_channels):
            raise RtrippleError(
                "--choose-channels does not fit trigger.groups, or is below trigger.min_channels. "
                "Remove one or the other."
            )

    def _row(self, point: dict[str, Any], parts: list[Scored]) -> Json:
        """One point's figures: on all channels or the chosen ones, and on each by itself."""
        names = list(dict.fromkeys(name for part in parts for name in part.decisions.made))
        alone = [{"channel": name} | self._figures(parts, [name], alone=True) for name in names]
        chosen = None
        if self.choose_channels:
            vetoing = vetoing_channels(self.config.trigger, names)
            ranked = self.goal.ranked([row for row in alone if row["channel"] not in vetoing])
            chosen = [row["channel"] for row in ranked[: self.choose_channels]]
        figures = self._figures(parts, chosen)
        return {"settings": point, **figures, "chosen_channels": chosen, "channels": alone}

    def _figures(
        self, parts: list[Scored], channels: list[str] | None, alone: bool = False
    ) -> Json:
        parts = scored_parts(parts, channels)
        if not parts:
            return dict.fromkeys([*_MEASURES, "dose"])
        scores = score(pooled(parts, self.rig, self.seed), draws=0)
        figures = {name: scores[name]["value"] for name in _MEASURES}
        if self.against == INJECTED:
            return figures | {"dose": None}
        trigger = self.config.trigger
        if channels is not None:
            trigger = any_channel(trigger, 1 if alone else min(trigger.min_channels, len(channels)))
        return figures | {"dose": dose(parts, trigger, self.rig, self.seed)}

    def _best(self, row: Json, tuning: list[Scored], held_out: list[Scored]) -> Json:
        chosen = row["chosen_channels"]
        if not (held_out := scored_parts(held_out, chosen)):
            raise RtrippleError(
                "The held-out recordings have none of the chosen channels. Choose channels on one "
                "patient's recordings, or hold out time."
            )
        return {
            "settings": row["settings"],
            "chosen_channels": chosen,
            "tuning": score(
                pooled(scored_parts(tuning, chosen), self.rig, self.seed), seed=self.seed
            ),
            "held_out": score(pooled(held_out, self.rig, self.seed), seed=self.seed),
            "held_out_dose": self._figures(held_out, chosen)["dose"],
            "config": CONFIG_NAME,
        }

    def _cautions(self, best: Json, row: Json) -> list[str]:
        notes = [
            f"The best {key} is the {end} that was tried, so a better one may lie beyond. Widen "
            "--sweep."
            for key, end in edges_reached(self.sweep, best["settings"])
        ]
        if asked := self.goal.triggers_per_hour:
            reached = row["dose"]["triggers_per_hour"] or 0
            if abs(reached - asked) > _DOSE_TOLERANCE * asked:
                notes.append(
                    f"The best setting gives {reached:.0f} triggers an hour, not {asked:g}. Try "
                    "other values in --sweep, or another channel from the table of doses."
                )
        held_out = {name: best["held_out"][name]["value"] for name in _MEASURES}
        if broken := self.goal.broken_by(held_out):
            notes.append(f"On the held-out part, the best setting breaks {', '.join(broken)}.")
        if self.config.source is None:
            notes.append(
                f"{CONFIG_NAME} has no [source]; tune with your rig's --config to get one."
            )
        return notes

    def _write(self, out: Path, result: Json) -> None:
        given = self.original.path and self.original.path.resolve()
        for earlier in (out / CONFIG_NAME, out / FIGURE_NAME):
            if earlier.resolve() != given:
                earlier.unlink(missing_ok=True)
        write_json(out / FILE_NAME, result)
        if best := result["best"]:
            chosen = {"trigger.channels": best["chosen_channels"]} if self.choose_channels else {}
            settings = best["settings"] | chosen
            note = f"set {', '.join(settings)}. The scores are in {FILE_NAME}."
            tuned = with_settings(self.config, settings)
            text = self.original.edited(tuned, out, "tune", [note], settings)
            (out / CONFIG_NAME).write_text(text, encoding="utf-8")
