"""The front of latency against hits and false rate."""

from typing import TYPE_CHECKING, Any

from rtripple.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_GROUPS = (
    ("Beaten by another", {"color": "0.7", "s": 18}),
    ("On the front, over a limit", {"facecolor": "none", "edgecolor": "#0072b2", "s": 40}),
    ("On the front", {"color": "#0072b2", "s": 40}),
)
_AXES = {
    "latency_ms": ("Median latency (ms)", "max_latency_ms", 1),
    "recall": ("Hits (%)", "min_recall", 100),
    "false_per_min": ("False detections a minute for each channel", "max_false_per_min", 1),
}
_PANELS = (("latency_ms", "recall"), ("latency_ms", "false_per_min"), ("false_per_min", "recall"))


def front_figure(tuning: dict[str, Any]) -> "Figure":
    """Draw the content of a tuning.json. Dashed lines are the user's limits."""
    figure: Figure = require("matplotlib.figure", "report", "Drawing the front").Figure(
        figsize=(12, 4.2), layout="constrained"
    )
    panels = figure.subplots(1, len(_PANELS))
    for axes, (x, y) in zip(panels, _PANELS, strict=True):
        _draw(axes, tuning, x, y)
    handles, names = panels[0].get_legend_handles_labels()
    if handles:
        figure.legend(handles, names, loc="outside lower center", ncols=5, frameon=False)
    return figure


def _rank(point: dict[str, Any]) -> int:
    """Its place in `_GROUPS`."""
    if not point["on_front"]:
        return 0
    return 2 if point["within_limits"] else 1


def _draw(axes: "Axes", tuning: dict[str, Any], x: str, y: str) -> None:
    (x_label, x_limit, x_factor), (y_label, y_limit, y_factor) = _AXES[x], _AXES[y]

    def scatter(points: list[dict[str, Any]], label: str, **style: Any) -> None:
        known = [p for p in points if p[x] is not None and p[y] is not None]
        if known:
            xs, ys = [x_factor * p[x] for p in known], [y_factor * p[y] for p in known]
            axes.scatter(xs, ys, label=label, **style)

    for rank, (label, style) in enumerate(_GROUPS):
        group = [point for point in tuning["points"] if _rank(point) == rank]
        scatter(group, label, **style)
    if best := tuning["best"]:
        scatter([tuning["points"][best["index"]]], "Chosen", marker="*", color="#d55e00", s=200)
        held_out = {name: best["held_out"][name]["value"] for name in (x, y)}
        scatter([held_out], "Chosen, on the held-out part", marker="x", color="#d55e00", s=60)
    for line, limit, factor in (
        (axes.axvline, x_limit, x_factor),
        (axes.axhline, y_limit, y_factor),
    ):
        if (value := tuning["goal"][limit]) is not None:
            line(factor * value, color="0.4", linestyle="--", linewidth=1)
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
