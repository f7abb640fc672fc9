"""What the engine's network would be asked, gathered by running the engine itself."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtripple.arrays import Array
from rtripple.config import Config, with_settings
from rtripple.detect.model import SIZES, Model
from rtripple.detect.network import COLLECTED_ROWS
from rtripple.detect.surroundings import SURROUNDINGS_COUNT, set_up_surroundings
from rtripple.engine import Engine
from rtripple.events import Event
from rtripple.recordings import Recording
from rtripple.study.driving import drive, recorded_inputs

# Taking notes needs no weights, so the shipped model can be built without one.
_BLANK = Model(
    np.zeros(SIZES[0]),
    np.ones(SIZES[0]),
    tuple((np.zeros(shape), np.zeros(shape[1])) for shape in pairwise(SIZES)),
)
_PLAIN = {"trigger": {}, "markers": [], "detector.kind": "learned", "gates.broadband": False}


class Moments(NamedTuple):
    """Each look at a candidate: the detection channel's index, the time in s, and the features.

    `features` are the learned detector's, and `surroundings` the broadband gate's.
    """

    channels: Array
    times: Array
    features: Array
    surroundings: Array

    @classmethod
    def join(cls, parts: Iterable["Moments"]) -> "Moments":
        return cls(*map(np.concatenate, zip(_NONE, *parts, strict=True)))


_NONE = Moments(
    np.empty(0, int),
    np.empty(0),
    np.empty((0, SIZES[0]), np.float32),
    np.empty((0, SURROUNDINGS_COUNT), np.float32),
)


class FeatureCollector(Engine):
    """An engine that decides nothing, and keeps the features of every look instead."""

    def __init__(self, config: Config, recording: Recording) -> None:
        plain = with_settings(config, _PLAIN)
        super().__init__(plain, recording.rate, recording.channels, model=_BLANK)
        set_up_surroundings(self._pipeline.state.surroundings, self._pipeline.design)
        self._recording = recording
        self._network = self._pipeline.state.network
        self._network.collects_features = True
        self._looks_per_sample = min(self._network.judgements_per_sample, len(self.channels))
        self._pages: list[Moments] = []

    def moments(self) -> Iterator[Moments]:
        """Yield the looks in each piece of the recording, in order."""
        for _ in drive(self, self._recording, recorded_inputs(self._recording, self.config)):
            pages, self._pages = self._pages, []
            yield Moments.join(pages)

    def process(self, block: ArrayLike) -> list[Event]:
        samples, state, network = np.asarray(block), self._pipeline.state, self._network
        factor = self._pipeline.decimation.factor
        size = max(COLLECTED_ROWS // self._looks_per_sample - 1, 1) * factor
        for start in range(0, len(samples), size):
            super().process(samples[start : start + size])
            if count := network.collected:
                channels, at = network.collected_at[:count].T.copy()
                newest = self.position - 1 - state.intake.phase
                times = (newest - (state.now - at) * factor) / self.rate
                features = network.collected_features[:count].copy()
                surroundings = network.collected_surroundings[:count].copy()
                self._pages.append(Moments(channels, times, features, surroundings))
                network.collected = 0
        return []
