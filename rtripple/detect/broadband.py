"""The broadband gate: does a candidate stand out from the background of its own moment?

A task lifts all power above about 50 Hz, and that noise passes any level that was set at rest. The
gate is a small network of its own, which is asked last. So it serves every kind of detector and
every trained model alike, and training on a patient cannot weaken it.
"""

from rtripple.arrays import Array
from rtripple.config import Config
from rtripple.detect.features import run_probes
from rtripple.detect.model import GateModel, shipped_gate
from rtripple.detect.network import install_layers, layer_fields, run_layers
from rtripple.detect.surroundings import describe_surroundings
from rtripple.dsp.kernels import INT, REAL, State, kernel, record
from rtripple.rules import RULES

# The network's classes: the noise of a raised background, and all else. Spikes, and noise at rest,
# are left to the other gates.
RAISED_NOISE = 0
STANDS_OUT = 1
# High, since noise is asked about many times and needs to pass only once. Any higher, and small
# ripples at rest are lost.
_LEAST_CHANCE = 0.78

BROADBAND = record(
    is_on=INT,  # whether the gate is
    least_chance=REAL,  # that it stands out, to pass
    **layer_fields(GateModel.SIZES),
)


def is_gate_on(config: Config) -> bool:
    if config.gates.broadband is not None:
        return config.gates.broadband
    return config.detector.kind == "learned" and RULES[config.rules].rejects_broadband


def set_up_broadband(broadband: State) -> None:
    broadband.is_on, broadband.least_chance = True, _LEAST_CHANCE
    install_layers(broadband, shipped_gate())


@kernel
def is_broadband(state: State, history: Array, c: int) -> bool:
    if not state.network.is_on:  # the learned detector has just run them
        run_probes(state.features, history, state.now, c)
    describe_surroundings(state, c)
    run_layers(state.broadband, state.surroundings.values)
    # Written so that a chance which is not a number closes the gate.
    return not state.broadband.chances[STANDS_OUT] >= state.broadband.least_chance
