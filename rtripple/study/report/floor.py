"""The section that gives each rate beside its noise floor."""

from collections.abc import Iterator

from rtripple.study.analysis.lacking import LackingError
from rtripple.study.analysis.run.analysed import AnalysedRun
from rtripple.study.report import charts
from rtripple.study.report.page import PageTable, Part, Text, clock


def section(run: AnalysedRun) -> Iterator[Part]:
    if isinstance(run.floor, str):
        raise LackingError(run.floor)
    counts, seconds = run.floor
    floors = run.floor_per_min
    real = [run.per_min([name]) for name in counts]
    yield Text(
        f"The run's detector on {clock(seconds)} of IAAFT surrogate for each of the channels with "
        "most ripples. A surrogate keeps the spectrum and the amplitudes, but holds no events. "
        + "The method keeps the thresholds that it had on the real signal. "
        * bool(run.method)
        + "A rate near its floor is no evidence of ripples. This noise is steady; the sections on "
        "the task give the floor of noise that swells."
    )
    figure, (axes,) = charts.panels(1, 0.7 + 0.35 * len(counts))
    charts.beside_floor(axes, list(counts), real, list(floors.values()))
    yield charts.picture(figure, "The real rate is that of the whole run.")
    columns = {
        "channel": "Channel",
        "real_per_min": "Real, per min",
        "surrogate_per_min": "Surrogate, per min",
        "surrogate_ripples": "Found in the surrogate",
    }
    rows = list(zip(counts, real, floors.values(), counts.values(), strict=True))
    yield PageTable(columns, rows, "noise-floor")
