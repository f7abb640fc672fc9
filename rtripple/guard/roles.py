"""Which contacts the seizure guard watches, and which of them can trigger."""

from collections.abc import Collection, Sequence

from rtripple.config import Config
from rtripple.dsp.montage import Montage
from rtripple.dsp.names import plain

UNWATCHED, WATCHED, TRIGGERING = range(3)  # a contact's role


def roles_of(
    config: Config, montage: Montage, channels: Sequence[str], counted: Collection[str]
) -> list[int]:
    """One for each of the montage's inputs. A marker line is never watched."""
    lines = {plain(entry.channel) for entry in config.markers if entry.kind == "channel"}
    roles = {column: WATCHED for column in montage.brain if plain(channels[column]) not in lines}
    for name, plus, minus in zip(montage.names, montage.plus, montage.minus, strict=True):
        if name in counted and plain(channels[plus]) not in lines:
            roles[plus] = roles[minus] = TRIGGERING
    return [roles.get(column, UNWATCHED) for column in montage.inputs]
