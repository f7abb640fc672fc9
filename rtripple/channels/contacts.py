"""What a clinic's channel names tell: auxiliary inputs, scalp electrodes, shafts and contacts."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

# Nihon Kohden's export puts `EEG` before some contacts of a shaft, and `POL` before the others.
_DECORATION = re.compile(r"^((eeg|pol)[\s_:.-]+)+|[\s_-]+(ref|org)$|\s*\(.*\)$|[\s.+]+$")
_SEPARATORS = re.compile(r"[\s_:.-]+")
_REFERENCE_CONTACT = re.compile(r"\d[\s_]*[-:][\s_]*[a-z]\D*\d+$")  # LH1-G2
_AMPLIFIER_INPUT = re.compile(r"\d[\s_-]+\d{3,}$")  # LH1-017
_REPEAT = re.compile(r"#\d+$")
_HARDWARE = ("", "ch", "chan", "channel", "csc", "elec", "raw")

_AUXILIARY_WORD = re.compile(
    r"[hlrvx]?(ecg|ekg|emg|eog).*|.*trigger.*"
    r"|(spo2|sao2|etco2|osat|pleth|pulse|resp|airflow|snore|chin|photo|photodiode|photic|diode"
    r"|sync|ttl|trig|marker|markers|event|events|status|annotations|audio|battery|analog|digital"
    r"|counter|samplecounter|accelerometer|oximeter)[lr]?\d*"
)
# These could also be part of a shaft's name, so they count only as all of it.
_AUXILIARY_NAME = re.compile(
    r"(dc|sti|ainp|adc|aux|mark|mkr|puls|beat|thor|abdo|thorax|abdomen|analogin|digitalin)[lr]?\d*"
    r"|co2|pr|hr|heartrate|loc|roc|ref|gnd|ground|mic|temp|flow|stim|time|acc[xyz]|\$.*"
)

_MIDLINE = {row + "z" for row in ("fp", "af", "f", "fc", "c", "cp", "p", "po", "o")}
_SCALP_ROWS = {
    **dict.fromkeys(("fp", "o", "a", "m"), range(1, 3)),
    **dict.fromkeys(("fc", "c", "cp"), range(1, 7)),
    **dict.fromkeys(("af", "f", "t", "p", "po"), range(1, 11)),
    **dict.fromkeys(("ft", "tp"), range(7, 11)),
}


class Contact(NamedTuple):
    """`EEG LH 02-G2` is number 2 of the shaft `lh`, recorded against `g2`."""

    shaft: str
    number: int
    reference: str = ""

    @property
    def names_its_shaft(self) -> bool:
        """`ch12` and the like count an amplifier's inputs, and say nothing of where they lie."""
        return self.shaft not in _HARDWARE


def is_auxiliary(name: str, among: Collection[str] = ()) -> bool:
    """Whether a name marks a status, ECG, DC or other input that carries no brain signal."""
    bare = _bare(_REPEAT.sub("", name))
    whole = _SEPARATORS.sub("", bare)
    if whole == "co2":  # carbon dioxide, or the second contact of a shaft `CO`
        return not any(_SEPARATORS.sub("", _bare(other)) in ("co1", "co3") for other in among)
    stem = _SEPARATORS.sub("", re.sub(r"(?<=[\d+])-[a-z].*", "", bare).rstrip("+"))
    words = (whole, *re.split(r"[\W_]+", bare))
    return bool(_AUXILIARY_NAME.fullmatch(stem)) or any(map(_AUXILIARY_WORD.fullmatch, words))


def contacts_of(names: Sequence[str]) -> list[Contact | None]:
    """Each name's place on a shaft, or None if it has no number or repeats another name."""
    bare = [_bare(name) for name in names]
    alike: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for index, name in enumerate(bare):
        if re.search(r"\d", name) and not _REPEAT.search(name):
            alike[tuple(_parts(name)[::2])].append(index)
    found: list[Contact | None] = [None] * len(names)
    for indices in alike.values():
        family = [bare[index] for index in indices]
        for index, contact in zip(indices, _numbered(family), strict=True):
            found[index] = contact
    return found


def scalp_electrodes(names: Sequence[str]) -> set[int]:
    """The indices of 10-20 and 10-10 names. C1 to C8 alone are a shaft; C3 and C4 are not."""
    rows: dict[str, dict[int, int]] = defaultdict(dict)
    for index, contact in enumerate(contacts_of(names)):
        if contact and contact.shaft in _SCALP_ROWS:
            rows[contact.shaft][index] = contact.number
    numbers = {row: set(found.values()) for row, found in rows.items()}
    possible = {row for row in rows if numbers[row] <= set(_SCALP_ROWS[row])}
    heads = [_SEPARATORS.split(_bare(name))[0] for name in names]
    midline = {index for index, head in enumerate(heads) if head in _MIDLINE}
    if not ({"fc", "cp"} <= possible and midline):  # only a full cap has rows such as C1 to C6
        possible = {row for row in possible if not numbers[row] >= {1, 2, 3}}
    if not (midline or "fp" in possible or any(_is_left_and_right(numbers[r]) for r in possible)):
        return set()
    return midline | {index for row in possible for index in rows[row]}


def _is_left_and_right(numbers: set[int]) -> bool:
    """On the scalp, each odd number on the left has the next even one on the right."""
    return 1 not in numbers and all(n + (1 if n % 2 else -1) in numbers for n in numbers)


def _bare(name: str) -> str:
    return _DECORATION.sub(
        "", name.strip().casefold().replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
    )


def _parts(bare: str) -> list[str]:
    """Text and numbers by turns, beginning and ending with text, which may be empty."""
    parts = re.split(r"(\d{1,9})", bare)
    return [str(int(p)) if i % 2 else _SEPARATORS.sub("", p) for i, p in enumerate(parts)]


def _numbered(family: list[str]) -> list[Contact]:
    """Names that differ only in their numbers. The last is the contact's, unless it is a suffix."""
    parts = [_parts(name) for name in family]
    heads = {tuple(head) for *head, _text, _number, _ending in parts}
    last_numbers = {number for *_, number, _ending in parts}
    if len(heads) == len(family):
        if all(map(_AMPLIFIER_INPUT.search, family)) and len(last_numbers) == len(family):
            return [_contact(name[:-2]) for name in parts]
        if all(map(_REFERENCE_CONTACT.search, family)) and len(last_numbers) < max(2, len(family)):
            return [_contact([*name[:-3], "".join(name[-3:])]) for name in parts]
    return [_contact(name) for name in parts]


def _contact(parts: list[str]) -> Contact:
    *shaft, number, reference = parts
    return Contact(" ".join(filter(None, shaft)), int(number), reference)
