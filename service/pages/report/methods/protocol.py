"""The plan and its amendments, in a report's words."""

from collections.abc import Callable, Mapping
from typing import Any

from service.pages.parts import wording
from service.pages.report.methods import phrases
from service.studies.outcome import Outcome
from service.studies.protocol import ProtocolAmendment, StudyProtocol
from service.wording.terms import ENGINES, HAZARDS, POLICIES

_ESTIMANDS = {
    "ate": "Average treatment effect",
    "z_effect": "The confounder's own effect",
    "interaction": "Interaction of treatment with the confounder",
}
_OUTCOMES = {
    "binary": "Yes or no",
    "continuous": "{column}, continuous",
    "time": "An event by time {horizon} ({column}), with censoring weights",
    "survival": "An event by time {horizon} ({column}), with Cox models",
}
_TARGETS = {
    "epsilon": "Interval within ±{scaled:g} {unit}",
    "ratio": "Risk ratio's interval within a factor of {value:g}",
    "full_cohort": "Interval at most {value:g} times as wide as with everyone tested",
}
_NOT_KNOWN = "Not known"


def _outcome(outcome: Mapping[str, Any]) -> str:
    horizon = f"{outcome['horizon'] or 0:,g}"
    return _OUTCOMES[outcome["type"]].format(column=outcome["column"], horizon=horizon)


def _measure(measure: Mapping[str, Any]) -> str:
    shape = ("Spline" if measure["spline"] else "Linear") + " in its logarithm" * measure["log"]
    if measure["spline"] and (df := measure.get("spline_df")):
        shape += f" with {df} degrees of freedom"
    values = " and ".join(f"{each:g}" for each in measure["contrast"] or ())
    return f"{shape}, compared at {values}" if values else shape


def _columns(columns: list[Mapping[str, Any]]) -> str:
    return ", ".join(phrases.columns(columns))


# Each setting's heading, and how its value reads. The target's needs a unit, so `_value` has it.
_SETTINGS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "role": ("What is tested", "The {}".format),
    "estimand": ("Estimand", _ESTIMANDS.__getitem__),
    "focus": ("Marker of interest", str),
    "outcome": ("Outcome", _outcome),
    "target": ("Target", str),
    "delta": ("Confidence level", lambda delta: f"{100 * (1 - delta):.10g}%"),
    "budget": ("Budget of tests", wording.whole),
    "assurance": ("Assurance", wording.percent),
    "policy": ("Allocation policy", POLICIES.__getitem__),
    "min_per_group": ("Least tests in a group", wording.whole),
    "estimator": ("Estimator", {"plugin": "Unsmoothed", "smoothed": "Smoothed"}.__getitem__),
    "adjustment": (
        "Adjustment",
        {
            "regression": "Standardisation",
            "doubly_robust": "Doubly robust",
            "learned": "Learned",
        }.__getitem__,
    ),
    "engine": ("Analysis", ENGINES.__getitem__),
    "hazards": ("Hazard ratios", HAZARDS.__getitem__),
    "measure": ("Model of the measure", _measure),
    "stratified": ("Covariate strata", lambda _: "Yes"),
    "covariates": ("Covariates", _columns),
    "proxies": ("Proxies", _columns),
    "post_treatment_proxies": ("Proxies measured after treatment", ", ".join),
    "weight_column": ("Sampling weight", str),
    "cluster_column": ("Clusters", str),
    "drawn_within_column": ("Strata of the earlier sample", ", ".join),
    "probability_column": ("Probabilities of the earlier sample", str),
}
_SHOWN_IF_SET = {"focus", "measure", "stratified", "proxies", "weight_column", "min_per_group"}
_SHOWN_IF_SET |= {"engine", "hazards", "post_treatment_proxies", "cluster_column"}
_SHOWN_IF_SET |= {"drawn_within_column", "probability_column", "role"}
_UNSET: tuple[object, ...] = None, 0, [], "auto", "proportional", "confounder"


def shown(protocol: StudyProtocol) -> dict[str, Any]:
    plan: Mapping[str, Any] = protocol.plan
    # An exposure has its one effect, and no treatment for a proxy to follow.
    moot = {"estimand", "post_treatment_proxies"} if plan.get("role") == "exposure" else set()
    lines = [
        (heading, _value(name, plan, plan))
        for name, (heading, _) in _SETTINGS.items()
        if name not in moot
        and (name not in _SHOWN_IF_SET or plan.get(name, _NOT_KNOWN) not in _UNSET)
    ]
    amendments = []
    for each in protocol.amendments:
        before, plan = {**plan, **each.before}, {**plan, **each.before, **each.after}
        changes = [
            f"{heading}: {_value(name, each.before, before)} → {_value(name, each.after, plan)}"
            for name, (heading, _) in _SETTINGS.items()
            if name in each.after
        ]
        amendments.append((each, [*_roster_changes(each), *changes]))
    gaps = any(each.after.keys() - each.before.keys() for each in protocol.amendments)
    return {"record": protocol, "lines": lines, "amendments": amendments, "gaps": gaps}


def changed(amendments: list[ProtocolAmendment]) -> list[str]:
    """What these are known to have changed."""
    names = {name for each in amendments for name in each.after.keys() & each.before.keys()}
    settings = [f"the {words.lower()}" for name, (words, _) in _SETTINGS.items() if name in names]
    return settings + ["the roster"] * any(each.roster for each in amendments)


def _value(name: str, settings: Mapping[str, Any], plan: Mapping[str, Any]) -> str:
    """`plan` is the whole plan of that time, whose outcome gives a margin its unit."""
    if name not in settings:
        return _NOT_KNOWN
    value = settings[name]
    if name == "target":
        scale = plan.get("outcome", {})
        if plan.get("role") == "outcome":
            scale = (
                {"type": "continuous", "column": "the true outcome"} if plan.get("measure") else {}
            )
        unit = wording.Unit.of(Outcome.model_construct(**scale))
        scaled = unit.scale * value["value"]
        return _TARGETS[value["kind"]].format(value=value["value"], scaled=scaled, unit=unit.name)
    return _SETTINGS[name][1](value) if value else "None"


def _roster_changes(amendment: ProtocolAmendment) -> list[str]:
    if (roster := amendment.roster) is None:
        return []
    parts = []
    if changes := roster.changes:
        counts = changes.model_dump(include={"added", "removed", "changed", "withdrawn"})
        parts = [f"{people:,} {what}" for what, people in counts.items() if people]
        parts += [f"{name} differs for {people:,}" for name, people in changes.columns.items()]
    heading = f"Roster version {roster.number}"
    return [f"{heading}: {', '.join(parts)}" if parts else heading, f"Reason: {roster.reason}"]
