"""How the pages write figures and names."""

from service.analysis.effects import Interval

POLICIES = {
    "nsp": "Natural (NSP)",
    "usp": "Uniform (USP)",
    "owsp": "Outcome-weighted (OWSP)",
    "adaptive": "Adaptive",
}
GROUPS = {
    "y0t0": "Untreated, no outcome",
    "y0t1": "Treated, no outcome",
    "y1t0": "Untreated, outcome",
    "y1t1": "Treated, outcome",
}
_NONE = "–"


def figure(value: float | None, places: int = 3) -> str:
    if value is None:
        return _NONE
    small = 0 < abs(value) < 10**-places / 2
    return (f"{value:.1e}" if small else f"{value:,.{places}f}").replace("-", "−")


def whole(value: float | None) -> str:
    return _NONE if value is None else f"{value:,.0f}"


def percent(value: float | None) -> str:
    return _NONE if value is None else f"{100 * value:.3g}%"


def span(interval: Interval | None, places: int = 3) -> str:
    if interval is None:
        return _NONE
    return f"{figure(interval.low, places)} to {figure(interval.high, places)}"
