"""How the pages write figures and names."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from service.analysis.effects import Interval
from service.fields import Labels
from service.studies.outcome import Outcome
from service.studies.spec import StudySpec
from service.wording.voices import PageVoice

POINTS = 100
ESTIMANDS = {"ate": "Effect", "z_effect": "Own effect", "interaction": "Interaction"}
_NONE = "–"


@dataclass(frozen=True)
class Unit:
    """The one that a study's effects are written in."""

    scale: int
    places: int
    name: str

    @classmethod
    def of(cls, outcome: Outcome | None) -> Self:
        if outcome and outcome.type == "continuous":
            return cls(1, 3, f"units of {outcome.column}")
        return cls(POINTS, 1, "percentage points")

    def figure(self, value: float | None) -> str:
        if value is None:
            return _NONE
        return figure(self.scale * value, self.places + int(0 < abs(self.scale * value) < 1))

    def span(self, interval: Interval | None) -> str:
        return f"{self.figure(interval.low)} to {self.figure(interval.high)}" if interval else _NONE


def groups(spec: StudySpec, labels: Labels, outcome: Outcome | None) -> dict[str, str]:
    """The groups in a study's own words. The `labels` may be a further analysis's."""
    treated, event = _own(labels.treated, "t", "treatment", "treated"), _event(labels, outcome)
    arms = _sides(treated) if treated else ("Untreated", "Treated")
    ends = _sides(event) if event else ("no outcome", "outcome")
    if outcome and outcome.type == "continuous":
        ends = f"{labels.outcome} ≤ {outcome.cut:g}", f"{labels.outcome} > {outcome.cut:g}"
    if not spec.has_treatment:
        return {f"y{y}t0": name if event else name.capitalize() for y, name in enumerate(ends)}
    if spec.role == "outcome":
        ends = f"recorded {ends[0]}", f"recorded {ends[1]}"
    return {f"y{y}t{t}": f"{arms[t]}, {ends[y]}" for y in (0, 1) for t in (0, 1)}


def _own(label: str, *generic: str) -> str | None:
    """A label without its "= 1" or "= yes". None if it says no more than a generic word."""
    name = re.sub(r" = (1|y|yes|true)$", "", label, flags=re.IGNORECASE)
    return None if name.lower() in generic else name


def _event(labels: Labels, outcome: Outcome | None) -> str | None:
    """The outcome's label, without the horizon that a roster adds to it."""
    return _own(_without_horizon(labels, outcome), "y", "outcome")


def _without_horizon(labels: Labels, outcome: Outcome | None) -> str:
    horizon = f" by {outcome.column} = {outcome.horizon:g}" if outcome and outcome.horizon else ""
    return labels.outcome.removesuffix(horizon)


def _sides(label: str) -> tuple[str, str]:
    """As answers, since no one way to negate suits a noun, an adjective and a verb alike."""
    column, is_value, value = label.partition(" = ")
    if not is_value or " = " in value:
        return f"{label}: no", f"{label}: yes"
    other = f"neither {value.replace(' or ', ' nor ')}" if " or " in value else f"not {value}"
    return f"{column}: {other}", f"{column}: {value}"


def treatment_name(labels: Labels) -> str:
    own = _own(labels.treated, "t", "treatment", "treated")
    return f"“{own}”" if own else "treatment"


def outcome_name(labels: Labels, outcome: Outcome | None) -> str:
    """With its horizon, if it has one."""
    name = f"“{own}”" if (own := _event(labels, outcome)) else "the outcome"
    return name + _by_horizon(outcome)


def outcome_label(labels: Labels, outcome: Outcome | None) -> str:
    """The label as it is stored, but with the horizon as the headline words it."""
    return _without_horizon(labels, outcome) + _by_horizon(outcome)


def _by_horizon(outcome: Outcome | None) -> str:
    return (
        f" by time {outcome.horizon:,g} ({outcome.column})" if outcome and outcome.horizon else ""
    )


def series(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def voice_of(spec: StudySpec, labels: Labels, outcome: Outcome | None) -> PageVoice:
    unit = Unit.of(spec.scale(outcome))
    return PageVoice(groups(spec, labels, outcome), unit.scale, unit.name, role=spec.role)


def figure(value: float | None, places: int = 3) -> str:
    if value is None:
        return _NONE
    small = 0 < abs(value) < 10**-places / 2
    return (f"{value:.1e}" if small else f"{value:,.{places}f}").replace("-", "−")


def p_value(value: float | None) -> str:
    return "< 0.001" if value is not None and value < 0.001 else figure(value)


def beside(value: float, interval: Interval) -> str:
    """With its interval, to two decimals, or as many as show two digits of its width."""
    places = min(max(1 - math.floor(math.log10(interval.high - interval.low or 1)), 2), 8)
    numbers = [
        f"{round(each, places) + 0:,.{places}f}" for each in (value, interval.low, interval.high)
    ]
    return "{} ({} to {})".format(*numbers).replace("-", "−")


def share(value: float) -> str:
    return f"{100 * value:.1f}%"


def mean_with(mean: float, deviation: float) -> str:
    """Both to one decimal place, or as many as give the deviation two significant digits."""
    places = min(max(1 - math.floor(math.log10(deviation or abs(mean) or 1)), 1), 6)
    return f"{figure(mean, places)} ({figure(deviation, places)})"


def whole(value: float | None) -> str:
    return _NONE if value is None else f"{value:,.0f}"


def percent(value: float | None) -> str:
    return _NONE if value is None else f"{100 * value:.3g}%"


def span(interval: Interval | None, places: int = 3) -> str:
    if interval is None:
        return _NONE
    return f"{figure(interval.low, places)} to {figure(interval.high, places)}"
