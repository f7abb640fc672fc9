"""What the reviewer is looking at, and what each of their commands does. No Qt is needed."""

from dataclasses import replace

import numpy as np

from rtripple.study.review.marking import Marking
from rtripple.study.review.marks import STRETCH, Mark, spans_of
from rtripple.study.review.queue import Item
from rtripple.study.review.scenes import Scene, Scenes
from rtripple.study.signal import spans

_EVENT_S = 0.8  # shown around one event: its cycles can be counted, and a spike beside it seen
_PAGE_S = 2.5  # shown while scrolling
_NARROWEST_S = 0.2  # still holds a long ripple
_WIDEST_S = 10.0  # in more, a ripple is a few pixels wide
_LEAST_S = 0.005  # of a mark, so that its edges cannot cross
_USUAL_S = 0.05  # the length of a ripple, for a selection where no burst stands out
_LONGEST_BURST_S = 0.2  # a longer burst is no single ripple, and does not lend its edges


class Desk:
    """It shows one event of the `queue` at a time or, while `is_scrolling`, a page of signal.

    `selection` is the stretch that a label will be given to. `logged` holds every event of the run.
    """

    def __init__(
        self,
        queue: list[Item],
        logged: list[Item],
        channels: list[str],
        scenes: Scenes,
        marking: Marking,
    ) -> None:
        self.queue, self.logged, self.channels = queue, logged, channels
        self.scenes, self.marking = scenes, marking
        self.is_scrolling, self.index = not queue, 0
        self.channel, self.start_s, self.selection = channels[0], 0.0, (0.0, _USUAL_S)
        self._widths_s = {False: _EVENT_S, True: _PAGE_S}
        self._scene: tuple[object, Scene] | None = None
        self._held: Mark | None = None  # while scrolling, the mark that is selected
        if queue:
            self.index = len(queue) - 1
            self.next_unlabelled()

    @property
    def end_s(self) -> float:
        return self.start_s + self._widths_s[self.is_scrolling]

    @property
    def scene(self) -> Scene:
        place = self.channel, self.start_s, self.end_s
        if self._scene is None or self._scene[0] != place:
            self._scene = place, self.scenes.scene(*place)
        return self._scene[1]

    @property
    def item(self) -> Item | None:
        return None if self.is_scrolling else self.queue[self.index]

    @property
    def mark(self) -> Mark | None:
        """The label that the selection has."""
        if self.item is None:
            return self._held
        return self.marking.of(self.item)

    @property
    def labelled(self) -> int:
        marked = {mark.detection for mark in self.marking.marks}
        return sum(item.detection in marked for item in self.queue)

    @property
    def is_page_reviewed(self) -> bool:
        done = spans.union(spans_of(self.marking.marks, self.channel, STRETCH))
        start, end = self._page
        return bool(spans.covered(done, start, end) > end - start - 1e-3)

    def label(self, kind: str) -> None:
        old = self.mark
        if old is None and self.is_scrolling:
            old = self.marking.at(self.channel, *self.selection)
        known = self.item or old
        detection = known.detection if known else self._detection()
        self.marking.change(old, Mark(*self.selection, kind, self.channel, detection))
        if self.is_scrolling:
            self._held = self.marking.marks[-1]
        elif old:
            self.step(1)
        else:
            self.next_unlabelled()

    def clear(self) -> None:
        if self.mark is not None:
            self.marking.change(self.mark, None)
            self._held = None

    def undo(self) -> None:
        if (mark := self.marking.undo()) is None:
            return
        ids = [item.detection for item in self.queue]
        if not self.is_scrolling and mark.detection in ids:
            self._show(ids.index(mark.detection))
        else:
            self.is_scrolling, self.channel = True, mark.channel
            if not self.start_s <= mark.onset_s < self.end_s:
                self.start_s = mark.onset_s - (0 if mark.kind == STRETCH else _USUAL_S)
            self.select_at(mark.onset_s + _LEAST_S / 2)

    def set_edges(self, onset_s: float, end_s: float) -> None:
        """A label that is there moves along."""
        if end_s - onset_s < _LEAST_S or onset_s < 0:
            return
        if (mark := self.mark) is not None:
            self.marking.change(mark, replace(mark, onset_s=onset_s, end_s=end_s))
            self._held = self.marking.marks[-1]
        self.selection = onset_s, end_s

    def nudge(self, onset_by_s: float, end_by_s: float) -> None:
        self.set_edges(self.selection[0] + onset_by_s, self.selection[1] + end_by_s)

    def step(self, direction: int) -> None:
        """To the next or last event, or page."""
        if not self.is_scrolling:
            self._show(int(np.clip(self.index + direction, 0, len(self.queue) - 1)))
            return
        width_s = self.end_s - self.start_s
        start_s = self.start_s + 0.9 * width_s * direction  # so that no event is cut in both
        self.start_s = float(np.clip(start_s, 0, max(self.scenes.end_s - width_s, 0)))
        self._select_largest()

    def next_unlabelled(self) -> None:
        marked = {mark.detection for mark in self.marking.marks}
        order = [*range(self.index + 1, len(self.queue)), *range(self.index + 1)]
        if self.queue:
            self.is_scrolling = False
            unlabelled = (i for i in order if self.queue[i].detection not in marked)
            self._show(next(unlabelled, self.index))

    def switch_view(self) -> None:
        if self.is_scrolling and self.queue:
            self.is_scrolling = False
            self._show(self.index)
        elif not self.is_scrolling:
            self._held, self.is_scrolling = self.mark, True
            self._centre()

    def change_channel(self, by: int) -> None:
        if self.is_scrolling:
            place = self.channels.index(self.channel) + by
            self.channel = self.channels[place % len(self.channels)]
            self._select_largest()

    def zoom(self, factor: float) -> None:
        width_s = factor * (self.end_s - self.start_s)
        self._widths_s[self.is_scrolling] = float(np.clip(width_s, _NARROWEST_S, _WIDEST_S))
        self._centre()

    def go_to(self, time_s: float) -> None:
        self.is_scrolling, self.start_s = True, time_s
        self.step(0)

    def hop(self, direction: int) -> None:
        """Select the next or last burst or mark on the page."""
        marked = [m for m in self.marking.marks if m.channel == self.channel and m.kind != STRETCH]
        middles = np.r_[self.scene.bursts.mean(axis=1), [(m.onset_s + m.end_s) / 2 for m in marked]]
        onset_s, end_s = self.selection
        ahead = middles - end_s if direction > 0 else onset_s - middles
        ahead[(middles < self.start_s) | (middles > self.end_s) | (ahead <= 0)] = np.inf
        if np.isfinite(ahead).any():
            self.select_at(middles[ahead.argmin()])

    def select_at(self, time_s: float) -> None:
        if not self.is_scrolling or not self.start_s <= time_s <= self.end_s:
            return
        self._held, bursts = self.marking.at(self.channel, time_s, time_s), self.scene.bursts
        around = bursts[(bursts[:, 0] <= time_s) & (time_s <= bursts[:, 1])]
        usual = max(time_s - _USUAL_S / 2, 0), time_s + _USUAL_S / 2
        onset_s, end_s = around[0] if len(around) else usual
        self.selection = (self._held.onset_s, self._held.end_s) if self._held else (onset_s, end_s)

    def finish_page(self) -> None:
        """Say that every ripple and spike on the page is marked, and turn it."""
        if self.is_scrolling:
            if not self.is_page_reviewed:
                self.marking.change(None, Mark(*self._page, STRETCH, self.channel))
            self.step(1)

    def reopen_page(self) -> None:
        for mark in list(self.marking.marks) if self.is_scrolling else ():
            is_here = mark.onset_s < (self.start_s + self.end_s) / 2 < mark.end_s
            if (mark.kind, mark.channel) == (STRETCH, self.channel) and is_here:
                self.marking.change(mark, None)

    @property
    def _page(self) -> tuple[float, float]:
        return max(self.start_s, 0), min(self.end_s, self.scenes.end_s)

    def _detection(self) -> int | None:
        """The logged event that the selection covers, if it has no mark yet."""
        onset_s, end_s = self.selection
        here = (
            i
            for i in self.logged
            if i.channel == self.channel and i.onset_s < end_s and onset_s < i.end_s
        )
        free = sorted((i for i in here if not self.marking.of(i)), key=lambda i: not i.is_ripple)
        return free[0].detection if free else None

    def _show(self, index: int) -> None:
        self.index, self.channel = index, self.queue[index].channel
        edges = self.mark or self.queue[index]
        self.selection = edges.onset_s, edges.end_s
        self._centre()
        if self.mark is None:
            self.selection = self._burst_at(*self.selection)

    def _burst_at(self, onset_s: float, end_s: float) -> tuple[float, float]:
        """Edges from the signal itself, which need less mending than those decided in real time."""
        scene = self.scene
        shared = np.minimum(scene.bursts[:, 1], end_s) - np.maximum(scene.bursts[:, 0], onset_s)
        if shared.max(initial=0) > 0:
            first, last = scene.bursts[shared.argmax()]
            after = scene.raw[(scene.time_s > first) & (scene.time_s < last + _USUAL_S)]
            if last - first < _LONGEST_BURST_S and np.isfinite(after).all():
                return first, last
        return onset_s, end_s

    def _centre(self) -> None:
        self.start_s = (sum(self.selection) - self._widths_s[self.is_scrolling]) / 2

    def _select_largest(self) -> None:
        scene = self.scene
        on_page = (scene.time_s >= self.start_s) & (scene.time_s <= self.end_s)
        self.select_at(scene.time_s[on_page][np.nan_to_num(scene.envelope[on_page]).argmax()])
