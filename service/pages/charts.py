"""Charts, as inline SVG. matplotlib is imported when the first one is drawn."""

import io
import threading
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from markupsafe import Markup

from service.analysis.effects import Interval
from service.analysis.estimates import Estimate, StratumEstimate
from service.analysis.simulations import Simulation
from service.pages.wording import POLICIES
from service.studies.schemas import HistoryPoint

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = {"nsp": "#e69f00", "usp": "#009e73", "owsp": "#0072b2", "adaptive": "#cc79a7"}
_MAIN, _CONTRAST, _FAINT = "#0072b2", "#d55e00", "#8a94a0"
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "text.parse_math": False,  # a $ in a name is a dollar sign
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": _FAINT,
    "legend.frameon": False,
}
# matplotlib's settings are global.
_DRAWING = threading.Lock()


def by_wave(points: Sequence[HistoryPoint], unadjusted: float) -> Markup:
    def draw(axes: "Axes") -> None:
        results, values = [point.results for point in points], [point.ate or 0 for point in points]
        axes.axhline(0, color=_FAINT, linewidth=0.6)
        axes.axhline(unadjusted, color=_CONTRAST, linestyle="--", label="Unadjusted")
        reach = _reach(values, [point.interval for point in points])
        axes.errorbar(
            results,
            values,
            reach,
            fmt="o-",
            color=_MAIN,
            capsize=4,
            label="Adjusted, with interval",
        )
        axes.set(xlabel="Results", ylabel="Effect", xlim=(0, 1.08 * max(results)))
        axes.margins(y=0.12)
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)

    return _svg(draw, 3.1)


def forest(strata: Sequence[StratumEstimate], overall: Estimate) -> Markup:
    def draw(axes: "Axes") -> None:
        rows: list[StratumEstimate | Estimate] = [*strata, overall]
        values, places = [row.ate or 0 for row in rows], list(range(len(rows)))
        low, high = _reach(values, [row.interval for row in rows])
        axes.axvline(0, color=_FAINT, linewidth=0.6)
        for part, style, colour in ((slice(-1), "s", _MAIN), (slice(-1, None), "D", _CONTRAST)):
            axes.errorbar(
                values[part], places[part], xerr=[low[part], high[part]], fmt=style, color=colour
            )
        names = [each.name if len(each.name) <= 24 else f"{each.name[:23]}…" for each in strata]
        axes.set_yticks(places, [*names, "Overall"])
        axes.set(xlabel="Effect", ylim=(len(rows) - 0.4, -0.6))

    return _svg(draw, 1.1 + 0.26 * len(strata))


def error_by_budget(simulation: Simulation, epsilon: float | None, budget: int) -> Markup:
    def draw(axes: "Axes") -> None:
        for policy, points in simulation.policies.items():
            errors = [point.epsilon_at_budget for point in points]
            axes.plot(
                [point.budget for point in points],
                errors,
                ".-",
                color=COLOURS[policy],
                label=POLICIES[policy],
            )
        if epsilon:
            axes.axhline(epsilon, color="black", ls="--", linewidth=1, label="Accuracy wanted")
        if budget <= points[-1].budget:
            axes.axvline(budget, color=_FAINT, linestyle=":", label="Budget")
        axes.set(xlabel="Tests", ylabel="Error not exceeded in 95% of studies", xlim=0)
        top = min(axes.get_ylim()[1], 3 * errors[len(errors) // 2])
        axes.set_ylim(0, max(top, 1.2 * (epsilon or 0.001)))
        axes.legend(loc="lower left", bbox_to_anchor=(-0.1, 1), ncols=2)

    return _svg(draw, 4.1)


def _reach(values: Sequence[float], intervals: Sequence[Interval | None]) -> list[list[float]]:
    """How far each interval runs below and above its value."""
    pairs = [(value, each) for value, each in zip(values, intervals, strict=True) if each]
    return [[max(v - i.low, 0) for v, i in pairs], [max(i.high - v, 0) for v, i in pairs]]


def _svg(draw: Callable[["Axes"], None], height: float) -> Markup:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    svg = io.StringIO()
    with _DRAWING, rc_context(_STYLE):
        figure = Figure(figsize=(5.2, height), layout="constrained")
        draw(figure.subplots())
        figure.savefig(
            svg, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    # matplotlib has escaped the text in it.
    return Markup(svg.getvalue()[svg.getvalue().index("<svg") :])
