"""Gradient descent for the small network, in NumPy, so that training needs nothing installed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rtripple.arrays import Array
from rtripple.detect.model import Layer

_BATCH = 512  # examples in a step
_MOMENTUM = 0.9  # Adam's mean gradient remembers about 10 steps
_SQUARE_MOMENTUM = 0.995  # and its mean square about 200
_WARM_UP_STEPS = 100  # the step size rises over these, while those means are still poor


@dataclass(frozen=True)
class Schedule:
    """Adam, with a step size that falls to zero along half a cosine.

    Each step also pulls the weights by `pull` times the step size: toward zero, or, if they are to
    stay near their start, toward that.
    """

    steps: int
    step_size: float
    pull: float


def random_layers(sizes: Sequence[int], rng: np.random.Generator) -> list[Layer]:
    """Return (inputs, outputs) weights and (outputs,) biases between each two `sizes`."""
    return [(rng.normal(0, (1 / a) ** 0.5, (a, b)), np.zeros(b)) for a, b in pairwise(sizes)]


def forward(layers: Sequence[Layer], inputs: Array) -> list[Array]:
    """Return the inputs, each hidden layer's activity and the classes' chances: (count, size)."""
    activities = [inputs]
    for weights, biases in layers[:-1]:
        activities.append(np.maximum(activities[-1] @ weights + biases, 0))
    weights, biases = layers[-1]
    logits = activities[-1] @ weights + biases
    odds = np.exp(np.maximum(logits - logits.max(axis=1, keepdims=True), -30))
    return [*activities, odds / odds.sum(axis=1, keepdims=True)]


def descend(
    layers: Sequence[Layer],
    batch: Callable[[int], tuple[Array, Array]],
    schedule: Schedule,
    stay_near: bool = False,
    progress: Callable[[float], None] = lambda _: None,
) -> tuple[Layer, ...]:
    """Return layers that raise the chance of the classes that each example may be in.

    `batch(count)` draws standardised features, and a (count, classes) mask of the allowed classes.
    A mask lets a label say "no ripple, for whatever cause".
    """
    values = [np.array(part, np.float32) for layer in layers for part in layer]
    homes = [value.copy() if stay_near else np.zeros_like(value) for value in values]
    means, squares = ([np.zeros_like(value) for value in values] for _ in range(2))
    for step in range(1, schedule.steps + 1):
        current = list(zip(values[::2], values[1::2], strict=True))
        size = schedule.step_size * (1 + np.cos(np.pi * step / schedule.steps)) / 2
        size = float(size * min(step / _WARM_UP_STEPS, 1))
        gradients = _gradients(current, *batch(_BATCH))
        unbiased = (1 - _SQUARE_MOMENTUM**step) ** 0.5 / (1 - _MOMENTUM**step)
        for value, home, mean, square, gradient in zip(
            values, homes, means, squares, gradients, strict=True
        ):
            gradient += 1e-12  # keeps a dead unit's averages out of the slow subnormal range
            mean += (1 - _MOMENTUM) * (gradient - mean)
            square += (1 - _SQUARE_MOMENTUM) * (gradient * gradient - square)
            direction = unbiased * mean / (np.sqrt(square) + 1e-8)
            value -= size * (direction + schedule.pull * (value - home))
        if step % 200 == 0:
            progress(step / schedule.steps)
    return tuple(zip(map(rounded, values[::2]), map(rounded, values[1::2]), strict=True))


def rounded(values: Array) -> Array:
    """Return the values to as many decimals as matter, which keeps a model's file small."""
    return np.round(values.astype(np.float64), 4)


def _gradients(layers: list[Layer], inputs: Array, allowed: Array) -> list[Array]:
    *activities, chances = forward(layers, inputs)
    wanted = chances * allowed
    error = (chances - wanted / wanted.sum(axis=1, keepdims=True)) / len(inputs)
    gradients: list[Array] = []
    for depth in reversed(range(len(layers))):
        gradients[:0] = [activities[depth].T @ error, error.sum(axis=0)]
        if depth:
            error = (error @ layers[depth][0].T) * (activities[depth] > 0)
    return gradients
