"""Charts, as inline SVG. matplotlib is imported when the first one is drawn."""

import io
import threading
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

from markupsafe import Markup

from service.analysis.effects import Interval
from service.analysis.levels import CurvePoint
from service.analysis.reviews import Overlap
from service.analysis.simulations import Simulation
from service.pages.parts.wording import POINTS, Unit
from service.pages.report.survival import Observed
from service.studies.schemas import HistoryPoint
from service.wording.terms import POLICIES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = {"nsp": "#e69f00", "usp": "#009e73", "owsp": "#0072b2", "adaptive": "#cc79a7"}
_MAIN, _CONTRAST, _FAINT, _SOFT = "#0072b2", "#d55e00", "#8a94a0", "#566270"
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


class Row(NamedTuple):
    name: str
    value: float
    interval: Interval | None = None


def by_wave(
    points: Sequence[HistoryPoint], unadjusted: float | None, unit: Unit, name: str = "Effect"
) -> Markup:
    def draw(axes: "Axes") -> None:
        rows = [Row("", point.ate or 0, point.interval) for point in points]
        results, values = [point.results for point in points], [unit.scale * r.value for r in rows]
        axes.axhline(0, color=_FAINT, linewidth=0.6)
        if unadjusted is not None:
            axes.axhline(
                unit.scale * unadjusted, color=_CONTRAST, linestyle="--", label="Unadjusted"
            )
        for before, point in pairwise(points):
            if point.roster_version != before.roster_version:
                at, mark = (before.results + point.results) / 2, f" Roster {point.roster_version}"
                axes.axvline(at, color=_FAINT, linestyle=":")
                axes.text(at, 0.98, mark, va="top", transform=axes.get_xaxis_transform())
        label = "Adjusted, with interval"
        axes.errorbar(
            results, values, _reach(rows, unit), fmt="o-", color=_MAIN, capsize=4, label=label
        )
        axes.set(
            xlabel="Results",
            ylabel=_short(f"{name}, {unit.name}", 32),
            xlim=(0, 1.08 * max(results)),
        )
        axes.margins(y=0.12)
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)

    return _svg(draw, 2.9, "The estimate and its interval against the number of results")


def forest(rows: Sequence[Row], unit: Unit) -> Markup:
    """The last row is the study's estimate."""

    def draw(axes: "Axes") -> None:
        axes.axvline(0, color=_FAINT, linewidth=0.6)
        for place, row in enumerate(rows):
            style, colour = ("D", _MAIN) if place == len(rows) - 1 else ("s", _SOFT)
            reach = _reach([row], unit)
            axes.errorbar(unit.scale * row.value, place, xerr=reach, fmt=style, color=colour)
        axes.set_yticks(range(len(rows)), [_short(row.name, 30) for row in rows])
        axes.set(xlabel=_short(f"Effect, {unit.name}", 40), ylim=(len(rows) - 0.4, -0.6))

    said = "; ".join(f"{row.name} {unit.figure(row.value)}" for row in rows)
    return _svg(draw, 0.8 + 0.28 * len(rows), f"Effects, in {unit.name}: {said}")


def accuracy(
    points: Sequence[tuple[int, float]],
    goal: float | None,
    goal_name: str,
    label: str,
    least: float,
) -> Markup:
    def draw(axes: "Axes") -> None:
        results, values = zip(*points, strict=True)
        axes.plot(results, values, "o-", color=_MAIN, label="Reached")
        if goal:
            axes.axhline(goal, color="black", ls="--", linewidth=1, label=goal_name)
        top = least + 1.15 * (max(*values, goal or 0) - least) or 1
        axes.set(xlabel="Results", ylabel=_short(label, 32), xlim=(0, 1.08 * max(results)))
        axes.set_ylim(least, max(top, least + 1e-9))
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)

    return _svg(draw, 2.9, "The interval's reach against the number of results, with the target")


def curves(
    points: Sequence[CurvePoint], seen: Observed, time_name: str, sides: Sequence[str]
) -> Markup:
    plain = "Aalen–Johansen" if seen.competing else "Kaplan–Meier"

    def draw(axes: "Axes") -> None:
        times = [0, *(point.time for point in points)]
        for arm, colour in ((1, _MAIN), (0, _CONTRAST)):
            name = _short(sides[arm], 16)
            found = [point.risk_treated if arm else point.risk_untreated for point in points]
            ends = [(each.estimate, each.interval.low, each.interval.high) for each in found]
            risk, low, high = (
                [0, *(100 * value for value in side)] for side in zip(*ends, strict=True)
            )
            axes.fill_between(times, low, high, color=colour, alpha=0.14, linewidth=0)
            axes.plot(
                times, risk, "o-" if arm else "s-", ms=3, color=colour, label=f"{name}, adjusted"
            )
            style: dict[str, Any] = {"color": colour, "linewidth": 1, "linestyle": ":"}
            if len(seen.risks) == 1:
                name, style["color"] = "Everyone", _SOFT
            for risks in seen.risks[arm : arm + 1]:
                axes.step(seen.times, 100 * risks, where="post", label=f"{name}, {plain}", **style)
        axes.set(xlabel=_short(time_name, 40), ylabel="Risk, %", xlim=(0, times[-1]), ylim=0)
        axes.set_xticks(seen.ticks, [f"{tick:.4g}" for tick in seen.ticks])
        axes.legend(loc="lower left", bbox_to_anchor=(-0.1, 1), ncols=2)

    return _svg(draw, 3.6, f"The risks over time, adjusted and by {plain}")


def overlap(found: Overlap) -> Markup:
    def draw(axes: "Axes") -> None:
        edges = [100 * n / len(found.treated) for n in range(len(found.treated) + 1)]
        for name, shares, colour, line in (
            ("Treated", found.treated, _MAIN, "-"),
            ("Untreated", found.untreated, _CONTRAST, "--"),
        ):
            heights = [100 * share for share in shares]
            axes.stairs(heights, edges, color=colour, ls=line, linewidth=1.6, label=name)
        axes.set(xlabel="Chance of treatment, %", ylabel="Share of the arm, %", xlim=(0, 100))
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)

    return _svg(draw, 2.5, "The chance of treatment in each arm")


def error_by_budget(simulation: Simulation, epsilon: float | None, budget: int) -> Markup:
    def draw(axes: "Axes") -> None:
        for policy, points in simulation.policies.items():
            errors = [POINTS * point.epsilon_at_budget for point in points]
            axes.plot(
                [point.budget for point in points],
                errors,
                ".-",
                color=COLOURS[policy],
                label=POLICIES[policy],
            )
        if epsilon:
            axes.axhline(POINTS * epsilon, color="black", ls="--", lw=1, label="Accuracy wanted")
        if budget <= points[-1].budget:
            axes.axvline(budget, color=_FAINT, linestyle=":", label="Budget")
        axes.set(
            xlabel="Tests",
            ylabel="Error in percentage points,\nnot exceeded in 95% of studies",
            xlim=0,
        )
        top = min(axes.get_ylim()[1], 3 * errors[len(errors) // 2])
        axes.set_ylim(0, max(top, 1.2 * POINTS * (epsilon or 0.001)))
        axes.legend(loc="lower left", bbox_to_anchor=(-0.1, 1), ncols=2)

    return _svg(draw, 4.1, "Each policy's error against the number of tests")


def _reach(rows: Sequence[Row], unit: Unit) -> list[list[float]]:
    """How far each interval runs below and above its value."""
    gaps = [(r.value - i.low, i.high - r.value) if (i := r.interval) else (0, 0) for r in rows]
    return [[unit.scale * max(gap, 0) for gap in side] for side in zip(*gaps, strict=True)]


def _short(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def _svg(draw: Callable[["Axes"], None], height: float, description: str) -> Markup:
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
    rest = Markup(svg.getvalue().partition("<svg")[2])
    return Markup('<svg role="img" aria-label="{}"').format(description) + rest
