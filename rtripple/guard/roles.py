"""What each contact is to the guard: whether it is watched, and how keenly."""

import math
from collections.abc import Collection, Sequence

from rtripple.channels.contacts import contacts_of
from rtripple.channels.montage import Montage
from rtripple.channels.names import find_channels, plain
from rtripple.channels.shafts import channel_types
from rtripple.config import Config
from rtripple.config.detection import MontageConfig

# A contact's role is UNWATCHED, or WATCHED with any of the others added.
UNWATCHED, WATCHED, TRIGGERING, NEAR, DRIVEN = 0, 1, 2, 4, 8

# The score at which a sign begins. A hundred contacts have many more chances to be wrong than the
# few near the stimulation.
NEAR_SCORE = 1.1
FAR_SCORE = 1.4
# Where every channel can trigger, every shaft is the trigger's. Between these counts of contacts,
# the keenness that only their shafts gives them fades away.
_FEW, _MANY = 32, 96


class Roles:
    """`role` and `needed_score` have an entry for each of the montage's inputs."""

    def __init__(
        self, config: Config, montage: Montage, channels: Sequence[str], counted: Collection[str]
    ) -> None:
        def named(key: str) -> set[int]:
            return set(find_channels(getattr(config.guard, key), channels, f"guard.{key}"))

        lines = {plain(entry.channel) for entry in config.markers if entry.kind == "channel"}
        signals = {i for i in montage.inputs if plain(channels[i]) not in lines}
        pairs = zip(montage.names, montage.plus, montage.minus, strict=True)
        triggering = {
            i for name, *pair in pairs if name in counted and pair[0] in signals for i in pair
        }
        # What the fixed guard watches: a marker line is never among them.
        self.fixed_role = [
            WATCHED + TRIGGERING if i in triggering else WATCHED * (i in signals & {*montage.brain})
            for i in montage.inputs
        ]

        sources = {i for name in counted for i in montage.contacts_of(name)} & signals
        keenest = whole_shafts(config.montage, channels, named("stimulated")) | named("onset_zone")
        types = channel_types(config.montage, channels)
        scalp = {i for i in signals if types[i] == "scalp"}
        if config.guard.scalp or sources <= scalp:  # a run that triggers on them alone has a reason
            scalp = set()
        watched = ((sources | set(montage.brain)) - (scalp - keenest)) & signals
        driven = named("task_driven") - keenest
        beside = (whole_shafts(config.montage, channels, sources) & watched) - driven
        fading = math.log(max(len(beside), 1) / _FEW) / math.log(_MANY / _FEW)
        beside_score = NEAR_SCORE + min(max(fading, 0), 1) * (FAR_SCORE - NEAR_SCORE)
        added = {TRIGGERING: sources, NEAR: keenest | beside, DRIVEN: driven}
        self.role = [
            WATCHED + sum(bit for bit in added if i in added[bit]) if i in watched else UNWATCHED
            for i in montage.inputs
        ]
        self.needed_score = [
            NEAR_SCORE if i in keenest else beside_score if i in beside else FAR_SCORE
            for i in montage.inputs
        ]


def whole_shafts(config: MontageConfig, channels: Sequence[str], contacts: set[int]) -> set[int]:
    """These contacts, and all that share a shaft or a grid with one of them."""
    shaft_of: dict[int, int | str] = {
        i: contact.shaft for i, contact in enumerate(contacts_of(channels)) if contact
    }
    for number, names in enumerate(config.shafts):
        shaft_of |= dict.fromkeys(find_channels(names, channels, "montage.shafts"), number)
    chosen = {shaft_of[i] for i in contacts if i in shaft_of}
    return contacts | {i for i, shaft in shaft_of.items() if shaft in chosen}
