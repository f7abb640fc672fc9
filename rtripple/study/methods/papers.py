"""The methods by name."""

from rtripple.config import Config
from rtripple.errors import RtrippleError, suggestion
from rtripple.study.methods.chen import Chen
from rtripple.study.methods.consensus import Consensus
from rtripple.study.methods.kunz import Kunz
from rtripple.study.methods.method import Method
from rtripple.study.methods.peak import Peak
from rtripple.study.methods.sakon import Sakon
from rtripple.study.methods.vaz import Tong, Vaz

_BY_NAME: dict[str, Method] = {
    "vaz": Vaz(),
    "tong": Tong(),
    "tong-relaxed": Tong(edge_sd=1, peak_sd=2, least_ms=10),
    "kunz": Kunz(),
    "sakon": Sakon(),
    "sakon-high": Sakon(band_hz=(125, 200)),
    "chen": Chen(),
}
CONSENSUS = "consensus"
PEAK = "peak"
# These search the detector's own band, and also find spikes and say which ripples are clear.
REFERENCES: dict[str, type[Consensus]] = {CONSENSUS: Consensus, PEAK: Peak}
METHODS = (*_BY_NAME, *REFERENCES)
PAPERS = ("vaz", "tong", "kunz", "sakon", "chen")  # without their variants


def method_named(name: str, band_hz: tuple[float, float] = Consensus.band_hz) -> Method:
    """Return the method. Only the `REFERENCES` take the band; each paper has its own."""
    if name in REFERENCES:
        return REFERENCES[name](band_hz)
    if name not in _BY_NAME:
        raise RtrippleError(
            f"There is no method {name!r}.{suggestion(name, METHODS)} "
            f"Methods: {', '.join(METHODS)}."
        )
    return _BY_NAME[name]


def band_of(method: str | None, config: Config) -> tuple[float, float]:
    """Return the band in Hz of a method, or else of the detector; by default the human one."""
    own = config.detector
    detector = method_named(method, own.band_hz) if method else own
    low, high = getattr(detector, "band_hz", Consensus.band_hz)
    return low, high
