"""Settings under which the seizure guard would stop a run less. Each is tried, then advised."""

import json
from collections.abc import Iterable, Iterator, Sequence

from rtripple.channels.montage import resolve_montage
from rtripple.channels.names import find_channels
from rtripple.config import Config, with_settings
from rtripple.errors import listing
from rtripple.guard.roles import whole_shafts
from rtripple.recordings import Recording
from rtripple.rules import RULES
from rtripple.study.scoring.scores import Json
from rtripple_sim.check.rehearsal import forecast, is_hampered, rehearse

_MOST_CONTACTS = 5  # to leave out more would be to switch the guard off
_LEAST_LOST_SHARE = 0.02  # a contact that costs less is not worth the loss of its watch
_LEAST_GAIN = 1 / 3  # of the lost time, or of the disarmings
_WHEN = {
    "guard.task_driven": "If the task drives {}",
    "guard.ignore": "If the fault is in the signal of {}, and not in the brain",
}


def remedies(recording: Recording, config: Config, guard: Json) -> list[Json]:
    """Return the `settings` that help, each with its `contacts` and the figures that it gives.

    Each comes from a rehearsal with the worst contacts named in one key.
    """
    candidates = _candidates(recording.channels, config, guard) if is_hampered(guard) else {}
    found = []
    for key, contacts in candidates.items():
        names = [*getattr(config.guard, key.removeprefix("guard.")), *contacts]
        trial = forecast([rehearse(recording, with_settings(config, {key: names}))[0]])
        if trial and _helps(trial, guard):
            figures = {name: trial[name] for name in ("held_share", "lost_share", "disarms")}
            found.append({"contacts": contacts, "settings": {key: names}} | figures)
    return found


def guard_advice(guard: Json) -> Iterator[str]:
    """Yield sentences on what to do about a bad forecast; none for a good one."""
    if not is_hampered(guard):
        return
    yield "Look at the signal at those times. If it may be a seizure, ask the clinician first."
    for remedy in guard["remedies"]:
        ((key, names),) = remedy["settings"].items()
        yield (
            f"{_WHEN[key].format(listing(remedy['contacts'], 4))}, set {key} = "
            f"{json.dumps(names, ensure_ascii=False)}. The run would then lose "
            f"{remedy['lost_share']:.0%} of its time, and disarm {remedy['disarms']} time(s)."
        )
    if not guard["remedies"]:
        yield (
            "Leaving out a few contacts would not help, or they lie at the stimulation. Try "
            "another trigger channel, or a calmer time."
        )


def _candidates(channels: Sequence[str], config: Config, guard: Json) -> dict[str, list[str]]:
    """The contacts to name in each key. None triggers, is stimulated, or begins seizures."""
    montage = resolve_montage(config.montage, channels)

    def shafts(contacts: Iterable[int]) -> set[int]:
        return whole_shafts(config.montage, channels, set(contacts))

    triggering = {i for name in guard["trigger_channels"] for i in montage.contacts_of(name)}
    spared = triggering | shafts(find_channels(config.guard.stimulated, channels, "guard"))
    spared |= set(find_channels(config.guard.onset_zone, channels, "guard"))
    blamed: list[int] = []
    for cause in guard["causes"]:
        name = cause["contact"]
        if name and (cause["disarms"] or cause["lost_share"] >= _LEAST_LOST_SHARE):
            # A run of spikes or of ripples is found on a detection channel.
            blamed += [channels.index(name)] if name in channels else montage.contacts_of(name)
    blamed = [i for i in dict.fromkeys(blamed) if i not in spared]
    far = [i for i in blamed if i not in shafts(triggering)][:_MOST_CONTACTS]
    found = {"guard.ignore": far}
    if RULES[config.rules].guard == "repertoire":
        # A task drives a region, so the worst contact's neighbours would only take its place.
        found = {"guard.task_driven": sorted(shafts((far or blamed)[:1]) - spared)} | found
    return {key: [channels[i] for i in own] for key, own in found.items() if own}


def _helps(trial: Json, guard: Json) -> bool:
    keys = ("lost_share", "disarms")
    is_better = any(trial[key] < (1 - _LEAST_GAIN) * guard[key] for key in keys)
    return is_better and all(trial[key] <= guard[key] for key in keys)
