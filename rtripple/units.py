"""Voltage units as files and streams spell them."""

_MICROVOLTS = {
    **dict.fromkeys(("nv", "nanovolt"), 1e-3),
    **dict.fromkeys(("uv", "\N{GREEK SMALL LETTER MU}v", "microvolt", "muv"), 1.0),
    **dict.fromkeys(("mv", "millivolt"), 1e3),
    **dict.fromkeys(("v", "volt"), 1e6),
}


def microvolts_per(unit: str | None) -> float | None:
    """Return the size of `unit` in microvolts, or None if it is no voltage."""
    return _MICROVOLTS.get((unit or "").strip().casefold().removesuffix("s"))
