"""A montage in words, so that a person can verify it."""

from collections.abc import Sequence

from rtripple.channels.contacts import contacts_of
from rtripple.channels.montage import left_out, resolve_montage
from rtripple.config.detection import MontageConfig
from rtripple.errors import listing


def montage_lines(config: MontageConfig, channels: Sequence[str]) -> list[str]:
    """The reference, then the searched channels shaft by shaft, then all that is left out."""
    montage, contacts = resolve_montage(config, channels), contacts_of(channels)
    if montage.averaged:
        averaged = [channels[i] for i in montage.averaged]
        reference = f"each contact less the average of {listing(averaged, len(averaged))}"
    elif config.pairs or config.reference == "bipolar":
        reference = "bipolar, each pair's first contact less its second"
    elif montage.minus[0] >= 0:
        reference = f"each contact less {channels[montage.minus[0]]}"
    else:
        reference = "each contact as it was recorded"
    shafts: dict[str | None, list[str]] = {}
    for name, plus in zip(montage.names, montage.plus, strict=True):
        contact = contacts[plus]
        shafts.setdefault(contact.shaft if contact else None, []).append(name)
    return [
        f"Montage: {reference}.",
        *(f"  {listing(names, len(names))}" for names in shafts.values()),
        *(
            f"Not searched, {reason}: {listing(names, len(names))}."
            for reason, names in left_out(config, channels).items()
        ),
    ]
