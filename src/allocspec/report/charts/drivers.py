"""Which targets drive the cost."""

from collections import Counter
from typing import Any

import numpy as np

from allocspec.report.charts.axes import as_rows, note_rows, patch, scope, share, ticks, top_of
from allocspec.report.charts.chart import BLUE, PALE, Chart, Legend, height_of
from allocspec.report.figures import figure, percent
from allocspec.report.objective import follows_a_rule
from allocspec.report.rows import floats, ranked
from allocspec.result import View

MOST_DRIVERS = 12


def chart(tables: View) -> Chart | None:
    assert tables.solved is not None
    value = abs(tables.solved.continuous.verdict.value)  # the prices are those of the continuous problem
    if not (0 < value < np.inf and (priced := _priced(tables, 1e-7 * value))):
        return None
    grouped = len(priced) > MOST_DRIVERS and len({key[:2] for key in priced}) > 1
    singles = [(scope(*key), rise) for key, rise in priced.items()]
    rises = _by_domain(priced) if grouped else singles
    whole = _dearest(rises, MOST_DRIVERS)
    parts = _dearest([single for single in singles if single not in whole], MOST_DRIVERS - len(whole))
    shown = whole + parts
    shares = np.array([rise / value for _, rise in shown])
    is_cost = tables.problem.sense == "min_cost"
    what = "cost" if is_cost and tables.problem.components == 1 else "objective"
    amounts = ["" if follows_a_rule(tables) else f" (+{figure(rise, 3)})" for _, rise in shown]

    def draw(canvas: Any) -> Legend:
        axes = canvas.subplots()
        axes.barh(
            as_rows(axes, [name for name, _ in shown]), shares, 0.56, color=[BLUE] * len(whole) + [PALE] * len(parts)
        )
        axes.set(xlim=(0, top_of(shares)), xlabel=f"rise of the {what} for a 10% tighter target")
        ticks(axes.xaxis, share)
        note_rows(axes, [f"+{percent(x, 2)}{text}" for x, text in zip(shares, amounts, strict=True)])
        return [(patch(BLUE), "by domain"), (patch(PALE), "of which, the dearest levels alone")] if parts else []

    which = "the targets of one row were all" if grouped else "one target alone were"
    caption = f"What it would add to the {what} if {which} a tenth tighter, to first order. "
    caption += "Easing saves about as much, or less if other targets take over. Those with room to spare cost nothing."
    left_out = f"Shown: the {len(shown)} dearest of {len(rises):,}." * (len(whole) < len(rises))
    title = "Which targets drive the cost" if is_cost else "Which targets hold the objective back"
    return Chart("drivers", title, caption, draw, height_of(len(shown)), left_out)


def _dearest(rises: list[tuple[str, float]], most: int) -> list[tuple[str, float]]:
    return [rises[row] for row in ranked(np.array([rise for _, rise in rises]))[:most]]


def _priced(tables: View, least: float) -> dict[tuple[Any, ...], float]:
    """Copies of a target each bear its whole price, so an estimate is counted once."""
    table = tables.table("precision")
    rises = floats(table, "cost_of_10pct_tighter")
    priced: dict[tuple[Any, ...], float] = {}
    for row in np.flatnonzero(rises > least).tolist():
        key = table["variable"][row], table["domain"][row] if tables.spec else f"target {row + 1}", table["level"][row]
        priced[key] = max(priced.get(key, 0), rises[row])
    return priced


def _by_domain(priced: dict[tuple[Any, ...], float]) -> list[tuple[str, float]]:
    counts, sums = Counter(key[:2] for key in priced), dict[tuple[Any, ...], float]()
    for key, rise in priced.items():
        group = key[:2] if counts[key[:2]] > 1 else key
        sums[group] = sums.get(group, 0) + rise
    return [(scope(*key) + (f" ({counts[key]:,} levels)" if key in counts else ""), x) for key, x in sums.items()]
