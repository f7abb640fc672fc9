"""Scores as rows of text."""

from typing import NamedTuple

from rtripple.study.scoring.scores import Json


class MeasureStyle(NamedTuple):
    """How a measure is shown: `factor` times its value, to so many `decimals`."""

    heading: str
    factor: int
    decimals: int


MEASURES = {
    "recall": MeasureStyle("Recall %", 100, 0),
    "precision": MeasureStyle("Precision %", 100, 0),
    "f1": MeasureStyle("F1", 1, 2),
    "false_per_min": MeasureStyle("False/min", 1, 2),
    "spike_share": MeasureStyle("Spikes fired on %", 100, 0),
    "latency_ms": MeasureStyle("Latency ms", 1, 1),
    "remaining_share": MeasureStyle("Ripple left %", 100, 0),
}
_COUNTS = {
    "ripples": "Ripples",
    "hits": "Hits",
    "late": "Late",
    "false": "False",
    "early": "Early",
    "on_spikes": "On spikes",
}

TextTable = tuple[list[str], list[list[str]]]  # the headings, and the rows


def number_text(value: float | None, factor: float = 1, decimals: int = 1) -> str:
    """Return `factor` times the value as text, or "n/a"."""
    return "n/a" if value is None else f"{factor * value:.{decimals}f}"


def measure(name: str, value: Json | float | None, interval: bool = True) -> str:
    """Return a plain value, or an estimate with its interval, as text."""
    _, factor, decimals = MEASURES[name]
    if not isinstance(value, dict):
        return number_text(value, factor, decimals)
    text, low, high = (
        number_text(value[key], factor, decimals) for key in ("value", "low", "high")
    )
    return f"{text} ({low} to {high})" if interval and value["low"] is not None else text


def scores_across(scores: dict[str, Json]) -> TextTable:
    """Return a column for each score, with intervals."""
    rows = [[title, *(str(s[key]) for s in scores.values())] for key, title in _COUNTS.items()]
    rows += [
        [title, *(measure(key, score[key]) for score in scores.values())]
        for key, (title, *_) in MEASURES.items()
    ]
    return ["", *scores], rows


def scores_down(title: str, scores: list[tuple[str, Json]]) -> TextTable:
    """Return a row for each score, with whichever counts and measures they have."""
    counts = [key for key in _COUNTS if key in scores[0][1]]
    measures = [key for key in MEASURES if key in scores[0][1]]
    headings = [title, *(_COUNTS[k] for k in counts), *(MEASURES[k].heading for k in measures)]
    return headings, [
        [name, *(str(s[key]) for key in counts), *(measure(k, s[k], False) for k in measures)]
        for name, s in scores
    ]


def beside(cell: str, chance: str) -> str:
    """Return a cell with its chance level in brackets, if both are known."""
    return cell if {cell, chance} & {"n/a", "-"} else f"{cell} ({chance})"


def dose_table(titles: list[str], doses: list[tuple[list[str], Json]]) -> TextTable:
    """Return a row for each dose: the cells that name it, then its figures beside chance's."""
    headings = [*titles, "Triggers/h", "In a ripple %", "Ripples hit %", "Spikes fired on %"]
    headings += ["Latency ms", "Minute cap binds", "Run cap runs out"]
    return headings, [[*names, *_dose_cells(dose)] for names, dose in doses]


def _dose_cells(dose: Json) -> list[str]:
    def rate_and_shares(figures: Json) -> list[str]:
        shares = [measure(key, figures[key]) for key in ("precision", "recall", "spike_share")]
        return [number_text(figures["triggers_per_hour"], decimals=0), *shares]

    cells = rate_and_shares(dose)
    if dose["chance"]:
        cells = list(map(beside, cells, rate_and_shares(dose["chance"])))
    minute_cap = run_cap = "never"
    if (after_min := dose["minute_cap_after_min"]) is not None:
        minute_cap = f"after {after_min:.1f} min, on {dose['minute_cap_share']:.0%}"
    if (after_min := dose["run_cap_after_min"]) is not None:
        run_cap = f"in {after_min:.0f} min"
    return [*cells, measure("latency_ms", dose["latency_ms"]), minute_cap, run_cap]


def chance_cells(chance: Json | None) -> dict[str, str]:
    """Return each chance level as text, by the heading of its measure."""
    known = {key: level for key, level in (chance or {}).items() if key in MEASURES}
    return {MEASURES[key].heading: measure(key, level) for key, level in known.items()}


def with_column(table: TextTable, heading: str, cells: dict[str, str]) -> TextTable:
    """Return the table with one more column, whose `cells` go by each row's first."""
    headings, rows = table
    return [*headings, heading], [[*row, cells.get(row[0], "")] for row in rows]


def settings_words(settings: dict[str, object]) -> str:
    """Return the settings as they would be typed."""
    return " ".join(f"{key}={value}" for key, value in settings.items()) or "as configured"


def validation_tables(result: Json) -> list[TextTable]:
    """Return the tables that `validate` shows, from the content of validation.json."""
    channels = [
        (" ".join([c["channel"], *(f"[{f}]" for f in c["flags"])]), c) for c in result["channels"]
    ]
    delays = [
        [name, number_text(d["median"]), number_text(d["p95"])]
        for name, d in result["delays_ms"].items()
    ]
    tables = [
        _overall(f"Against {result['reference']['name']} (95% interval)", result["overall"]),
        _with_chance_of_precision(scores_down("Channel", channels), result["channels"]),
        (["Delay", "Median ms", "95th percentile"], delays),
    ]
    if sizes := result["sizes"]:
        named = [(f"{s['size']}, {s['low_uv']:.3g}-{s['high_uv']:.3g} uV", s) for s in sizes]
        tables.insert(2, scores_down("Size", named))
    return tables + _context_tables(result)


def _overall(title: str, score: Json) -> TextTable:
    table = scores_across({title: score})
    if not (chance := score.get("chance")):
        return table
    cells = chance_cells(chance)
    if chance["ripples_per_min"] is not None:
        cells[_COUNTS["ripples"]] = number_text(chance["ripples_per_min"], score["minutes"], 0)
    return with_column(table, "By chance", cells)


def _with_chance_of_precision(table: TextTable, scores: list[Json]) -> TextTable:
    headings, rows = table
    levels = [(score.get("chance") or {}).get("precision") for score in scores]
    if any(level is not None for level in levels):
        column = headings.index(MEASURES["precision"].heading) + 1
        headings.insert(column, "By chance")
        for row, level in zip(rows, levels, strict=True):
            row.insert(column, measure("precision", level))
    return table


def _context_tables(result: Json) -> list[TextTable]:
    tables = []
    if floor := result["noise_floor"]:
        rates = [
            [
                rate["name"],
                number_text(rate["real_per_min"]),
                number_text(rate["surrogate_per_min"]),
            ]
            for rate in floor["rates"]
        ]
        tables.append((["Ripples a minute", "Recording", "Surrogate"], rates))
    if agreement := result["agreement"]:
        pairs = zip(agreement["methods"], agreement["f1"], strict=True)
        rows = [[name, *(measure("f1", f1) for f1 in row)] for name, row in pairs]
        tables.append((["Agreement (F1)", *agreement["methods"]], rows))
    return tables
