"""Scores each point on one part of the recordings, and the best one on the rest."""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from rtripple.config import Config, with_settings
from rtripple.config.editing import Original
from rtripple.errors import RtrippleError
from rtripple.rules import RULES
from rtripple.study.scoring.dose import chooses_channels
from rtripple.study.scoring.rig import Rig
from rtripple.study.scoring.scores import Json
from rtripple.study.workers import Progress, Workers, part_of, unwatched
from rtripple_sim.check.ranking import LEAST_HITS, ChannelRank
from rtripple_sim.tuning.cache import Cache, claim, fill
from rtripple_sim.tuning.choice import best_channels, is_allowed
from rtripple_sim.tuning.cohort import HoldOut, scored_parts
from rtripple_sim.tuning.goal import Goal, on_front, triggers_per_hour
from rtripple_sim.tuning.jobs import jobs_for
from rtripple_sim.tuning.scored_point import MEASURES, ScoredPoint
from rtripple_sim.tuning.scored_sweep import ScoredSweep
from rtripple_sim.tuning.sweep import Sweep, edges_reached, points_of, refined
from rtripple_sim.validation.json_files import file_header, write_json
from rtripple_sim.validation.reference import INJECTED

FILE_NAME = "tuning.json"
CONFIG_NAME = "tuned.toml"
FIGURE_NAME = "front.png"


@dataclass(frozen=True)
class Tuning:
    """A sweep. `against` is the reference as typed, and `rate` that of arrays which state none.

    With `choose_channels`, that many trigger channels are chosen too, and scored alone.
    A sweep that steps over the dose is given a value in between, up to `refinements` times.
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
    refinements: int = 0
    original: Original = field(default_factory=Original)

    def run(self, out: Path, workers: Workers, progress: Progress = unwatched) -> Json:
        """Write tuning.json and, if a point keeps the limits, tuned.toml. Return the former."""
        self._check()
        points_of(self.sweep, self.config)  # a bad sweep is told before any work
        held = self.hold_out.recordings(len(self.recordings), self.seed)
        jobs = jobs_for(self.recordings, self.rate, self.config, self.against, self.seed)
        fingerprints = workers.map([job.fingerprint for job in jobs], part_of(progress, 0, 0.02))
        caches = [Cache(out, job, own) for job, own in zip(jobs, fingerprints, strict=True)]
        claim(out)
        result = self._result(caches, held, workers, part_of(progress, 0.02, 1), replayed=0)
        self._write(out, result)
        return result

    def _result(
        self,
        caches: list[Cache],
        held: list[int],
        workers: Workers,
        progress: Progress,
        replayed: int,
    ) -> Json:
        points, jobs = points_of(self.sweep, self.config), [cache.job for cache in caches]
        replayed += fill(workers, caches, points, part_of(progress, 0, 0.6))
        choosing = self.choose_channels or 0
        scored_sweep = ScoredSweep(caches, points, self.hold_out, held, self.rig, workers, choosing)
        ranking = scored_sweep.ranking()
        progress(0.7)
        chosen = self._channels(scored_sweep, ranking)
        guard = scored_sweep.rehearse(chosen or self._likeliest(ranking))
        progress(0.8)
        rows = [self._row(point, scored_sweep.of(point), chosen) for point in points]
        best = None
        if (index := self._pick(rows, chosen)) is not None:
            if self.refinements and not self.goal.is_on_dose(rows[index]):
                doses = list(map(triggers_per_hour, rows))
                if finer := refined(self.sweep, doses, self.goal.triggers_per_hour or 0):
                    again = replace(self, sweep=finer, refinements=self.refinements - 1)
                    return again._result(
                        caches, held, workers, part_of(progress, 0.85, 1), replayed
                    )
            best = {"index": index} | self._best(rows[index], scored_sweep)
        return {
            **file_header("rtripple-tuning"),
            "recordings": [str(job.path) for job in jobs],
            "reference": jobs[0].reference.describe(),
            "rig": self.rig.as_json(),
            "sweep": self.sweep,
            "goal": asdict(self.goal),
            "hold_out": asdict(self.hold_out) | {"recordings": [str(jobs[i].path) for i in held]},
            "replays": {"run": replayed, "reused": len(points) * len(caches) - replayed},
            "ranking": [rank.as_json() for rank in ranking],
            "guard": guard,
            "points": [
                row | {"on_front": front, "within_limits": not self.goal.broken_by(row)}
                for row, front in zip(rows, on_front(rows), strict=True)
            ],
            "best": best,
            "refusal": None if best else self._refusal(rows, chosen),
            "notes": scored_sweep.notes
            + (self._cautions(best, rows[best["index"]]) if best else []),
        }

    def _check(self) -> None:
        if self.against == INJECTED and self.goal.triggers_per_hour:
            raise RtrippleError(
                "Added ripples would count toward --triggers-per-hour. Use --against "
                f"{RULES[self.config.rules].reference}."
            )
        trigger = self.config.trigger
        if self.choose_channels and (trigger.groups or trigger.min_channels > self.choose_channels):
            raise RtrippleError(
                "--choose-channels does not fit trigger.groups, or is below trigger.min_channels. "
                "Remove one or the other."
            )

    def _channels(self, scored_sweep: ScoredSweep, ranking: list[ChannelRank]) -> list[str] | None:
        """None if they are not to be chosen, and empty if too few are fit."""
        if not self.choose_channels:
            return None
        fit = [rank for rank in ranking if rank.is_fit]
        if len(fit) < self.config.trigger.min_channels:
            return []
        chosen = self._best_of(fit, scored_sweep, self.choose_channels)
        if not self.goal.triggers_per_hour:
            return chosen
        # Holds lower each dose. They seldom change the choice, and then one rehearsal is enough.
        scored_sweep.rehearse(chosen)
        return self._best_of(fit, scored_sweep, self.choose_channels)

    def _best_of(self, fit: list[ChannelRank], scored_sweep: ScoredSweep, count: int) -> list[str]:
        rows: dict[str, list[Json]] = {rank.channel: [] for rank in fit}
        for scored in map(scored_sweep.of, scored_sweep.points):
            for name, own in rows.items():
                own.append(scored.figures([name], alone=True))
        return best_channels(fit, rows, self.goal, count)

    def _likeliest(self, ranking: list[ChannelRank]) -> list[str]:
        """Where the guard is keenest if the config does not say: as in `check`."""
        if chooses_channels(self.config.trigger):
            return []
        return [rank.channel for rank in ranking if not rank.is_barred][:1]

    def _row(self, point: dict[str, Any], scored: ScoredPoint, chosen: list[str] | None) -> Json:
        """One point's figures: on all channels or the chosen ones, and on each by itself."""
        alone = [{"channel": name} | scored.figures([name], alone=True) for name in scored.real]
        figures = scored.figures(chosen or None)
        return {"settings": point, **figures, "chosen_channels": chosen, "channels": alone}

    def _pick(self, rows: list[Json], chosen: list[str] | None) -> int | None:
        allowed = [i for i, row in enumerate(rows) if chosen != [] and is_allowed(row, self.goal)]
        index = self.goal.pick([rows[i] for i in allowed])
        return None if index is None else allowed[index]

    def _refusal(self, rows: list[Json], chosen: list[str] | None) -> str:
        if chosen == []:
            return (
                "Too few channels are fit to trigger on. One needs ripples beyond chance, "
                f"{LEAST_HITS} hits or more, and few spikes. Tune on a longer recording."
            )
        if (most := max(row["hits"] for row in rows)) < LEAST_HITS:
            return (
                f"No setting hits more than {most} ripple(s), and it takes {LEAST_HITS} to choose. "
                "Tune on a longer recording."
            )
        return (
            f"No setting both hits {LEAST_HITS} ripples and keeps your limits. Widen --sweep or "
            "loosen a limit, and finished work is reused."
        )

    def _best(self, row: Json, scored_sweep: ScoredSweep) -> Json:
        chosen = row["chosen_channels"]
        tuning, held_out = (
            scored_sweep.of(row["settings"], held_out) for held_out in (False, True)
        )
        if not scored_parts(held_out.parts, chosen):
            raise RtrippleError(
                "The held-out recordings have none of the chosen channels. Choose channels on one "
                "patient's recordings, or hold out time."
            )
        figures = held_out.figures(chosen)
        return {
            "settings": row["settings"],
            "chosen_channels": chosen,
            "tuning": tuning.scores(chosen),
            "held_out": held_out.scores(chosen),
            "held_out_dose": figures["dose"],
            "held_out_chance": figures["chance"],
            "held_out_evidence_per_min": figures["evidence_per_min"],
            "config": CONFIG_NAME,
        }

    def _cautions(self, best: Json, row: Json) -> list[str]:
        notes = [
            f"The best {key} is the {end} that was tried, so a better one may lie beyond. Widen "
            "--sweep."
            for key, end in edges_reached(self.sweep, best["settings"])
        ]
        if not self.goal.is_on_dose(row):
            notes.append(
                f"The best setting gives {triggers_per_hour(row):.0f} triggers an "
                f"hour, not {self.goal.triggers_per_hour:g}. Try other values in --sweep, or "
                "another channel from the table of doses."
            )
        if len(chosen := row["chosen_channels"] or ()) < (self.choose_channels or 0):
            notes.append(f"Only {len(chosen)} channel(s) are fit to trigger on.")
        if (best["held_out_evidence_per_min"] or 0) <= 0:
            notes.append("The held-out part has too few hits to tell them from chance.")
        held_out = {name: best["held_out"][name]["value"] for name in MEASURES}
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
