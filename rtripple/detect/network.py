"""The learned detector's network: from a moment's features to the chance that it is a ripple."""

import math
from typing import Any

import numpy as np

from rtripple.arrays import Array
from rtripple.config import Config
from rtripple.detect import gates
from rtripple.detect.features import FEATURE_COUNT, describe_moment
from rtripple.detect.model import CLASSES, Model
from rtripple.detect.surroundings import SURROUNDINGS_COUNT, describe_surroundings
from rtripple.dsp import lanes
from rtripple.dsp.kernels import INT, REAL, SINGLE, ZERO, State, f32, i32, kernel, record
from rtripple.rules import Rules

JUDGE_EVERY_S = 0.002
_LEAST_JUDGEMENTS = 64  # in that time; an artifact on every channel must not stall the loop
# Under each of these shares of `min_chance`, one judgement is skipped. A chance seldom climbs from
# there to a decision in that time, and most moments of a real montage are so poor.
_POOR = 0.2
_VERY_POOR = 0.04
_FEW_CHANNELS = 16  # take so little time that nothing is skipped
_GATE_OF_CLASS = {
    "spike": gates.SPIKE,
    "spectral": gates.SPECTRAL,
    "transient": gates.TRANSIENT,
    "duration": gates.DURATION,
    "too-small": gates.TOO_SMALL,
}
_CLASS_COUNT = len(CLASSES)
_ENDING = CLASSES.index("ending")
_SPIKE = CLASSES.index("spike")
# Waiting costs little while a ripple goes on, and a spike often shows only after the ripple that it
# brings. So at first only a part of the doubt that `min_chance` allows is accepted, with a spike
# counted twice, and the rest as the ripple's end draws near.
_DOUBT_AT_FIRST = 0.6  # the part that is always accepted
_DOUBT_WHEN_ENDING = 2.0  # the part that is added once the ripple is surely ending
COLLECTED_ROWS = 1536


def layer_fields(sizes: tuple[int, ...]) -> dict[str, Any]:
    """The fields of a record that `run_layers` works on."""
    features, first, second, classes = sizes
    # Outputs are padded, and the padding's weights stay 0.
    first_row, second_row, last_row = map(lanes.padded, (first, second, classes))
    return {
        "first_weights": (SINGLE, (features, first_row)),  # with the features' scaling folded in
        "first_biases": (SINGLE, (first_row,)),  # with the features' means folded in
        "second_weights": (SINGLE, (first, second_row)),
        "second_biases": (SINGLE, (second_row,)),
        "last_weights": (SINGLE, (second, last_row)),
        "last_biases": (SINGLE, (last_row,)),
        "first": (SINGLE, (first_row,)),  # the first hidden layer's outputs
        "second": (SINGLE, (second_row,)),  # the second's
        "last": (SINGLE, (last_row,)),  # and the last layer's
        "chances": (SINGLE, (classes,)),  # of each class
    }


NETWORK = record(
    is_on=INT,  # whether the detector is the learned one
    judge_every=INT,  # working samples between two judgements of a candidate
    judgements_per_sample=INT,  # at most, over all channels
    skips_poor_moments=INT,  # whether a low chance puts off the next judgement
    min_chance=REAL,  # from 0 to 1
    chance=REAL,  # of a ripple, in the latest judgement
    gate=(i32, (_CLASS_COUNT,)),  # that each class closes; PASSED if it counts as a ripple
    **layer_fields(Model.SIZES),
    collects_features=INT,  # for training: keep each moment's features, and judge nothing
    collected=INT,  # moments that are kept
    collected_at=(INT, (COLLECTED_ROWS, 2)),  # each one's channel and working sample
    collected_features=(SINGLE, (COLLECTED_ROWS, FEATURE_COUNT)),  # and its features
    collected_surroundings=(SINGLE, (COLLECTED_ROWS, SURROUNDINGS_COUNT)),  # and the gate's
)


def pace_judgements(network: State, rate: float, count: int, rules: Rules) -> None:
    """For the learned detector, and for the broadband gate with any detector."""
    network.judge_every = every = max(round(JUDGE_EVERY_S * rate), 1)
    network.judgements_per_sample = math.ceil(max(_LEAST_JUDGEMENTS, count / 2) / every)
    network.skips_poor_moments = rules.skips_poor_moments and count > _FEW_CHANNELS


def install_layers(network: State, model: Model) -> None:
    layers = list(model.layers)
    weights, biases = layers[0]
    weights = weights.astype(np.float64) / model.spread[:, None]
    layers[0] = weights, biases - model.centre @ weights
    for name, (weights, biases) in zip(("first", "second", "last"), layers, strict=True):
        getattr(network, f"{name}_weights")[:, : len(biases)] = weights
        getattr(network, f"{name}_biases")[: len(biases)] = biases


def set_up_network(network: State, model: Model, config: Config) -> None:
    network.is_on, network.min_chance = True, config.detector.min_chance
    install_layers(network, model)
    # With its gate turned off, a cause no longer counts against a candidate.
    network.gate[:] = [
        _GATE_OF_CLASS.get(name, gates.PASSED)
        if getattr(config.gates, name, True)
        else gates.PASSED
        for name in CLASSES
    ]


@kernel
def judge_moment(state: State, history: Array, envelopes: Array, c: int) -> int:
    """Set `network.chance`. Return PASSED, or the likeliest cause not to decide now."""
    network, values = state.network, state.features.values
    describe_moment(state, history, envelopes, c)
    if network.collects_features:
        _collect(state, c)
        return gates.TOO_SMALL
    run_layers(network, values)
    chances = network.chances
    chance = likeliest = 0.0
    cause = gates.BAD_DATA  # stands if the chances are not numbers
    for k in range(_CLASS_COUNT):
        if network.gate[k] == gates.PASSED:
            chance += chances[k]
        elif chances[k] > likeliest:
            likeliest, cause = chances[k], network.gate[k]
    network.chance = chance if chance >= 0 else 0.0
    if network.chance < network.min_chance:
        return cause
    spike = chances[_SPIKE] if network.gate[_SPIKE] != gates.PASSED else ZERO
    share = _DOUBT_AT_FIRST + _DOUBT_WHEN_ENDING * chances[_ENDING] / chance
    return gates.PASSED if 1 - chance + spike < share * (1 - network.min_chance) else cause


@kernel
def samples_to_skip(network: State) -> int:
    """How much later than usual the candidate that was just judged is to be judged again."""
    if network.collects_features or not network.skips_poor_moments:
        return 0
    share = network.chance / network.min_chance
    return int(network.judge_every * (int(share < _POOR) + int(share < _VERY_POOR)))


@kernel
def _collect(state: State, c: int) -> None:
    network, row = state.network, state.network.collected
    network.collected_at[row, 0], network.collected_at[row, 1] = c, state.now
    for k in range(FEATURE_COUNT):
        network.collected_features[row, k] = state.features.values[k]
    describe_surroundings(state, c)
    for k in range(SURROUNDINGS_COUNT):
        network.collected_surroundings[row, k] = state.surroundings.values[k]
    network.collected += 1


@kernel
def run_layers(network: State, features: Array) -> None:
    """Fill `network.chances`."""
    _layer(features, network.first_weights, network.first_biases, network.first)
    _rectify(network.first)
    _layer(network.first, network.second_weights, network.second_biases, network.second)
    _rectify(network.second)
    _layer(network.second, network.last_weights, network.last_biases, network.last)
    for k in range(len(network.chances)):
        network.chances[k] = network.last[k]
    _softmax(network.chances)


@kernel
def _softmax(values: Array) -> None:
    highest, total = values[0], ZERO
    for k in range(len(values)):
        highest = max(highest, values[k])
    for k in range(len(values)):
        values[k] = math.exp(max(values[k] - highest, f32(-30)))
        total += values[k]
    for k in range(len(values)):
        values[k] /= total


@kernel
def _rectify(values: Array) -> None:
    for k in range(len(values)):
        values[k] = ZERO if values[k] <= ZERO else values[k]  # what is not a number stays so


@kernel
def _layer(inputs: Array, weights: Array, biases: Array, outputs: Array) -> None:
    """Two groups of outputs at a time, since each sum waits for its last step."""
    last = len(outputs) - lanes.LANES
    for j in range(0, len(outputs), 2 * lanes.LANES):
        k = min(j + lanes.LANES, last)
        first, second = lanes.load(biases, j), lanes.load(biases, k)
        for i in range(len(weights)):
            first += inputs[i] * lanes.load(weights, (i, j))
            second += inputs[i] * lanes.load(weights, (i, k))
        lanes.store(outputs, j, first)
        lanes.store(outputs, k, second)
