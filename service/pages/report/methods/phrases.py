"""The names and lists that go into a sentence of Methods, or a line of the plan."""

from collections.abc import Iterable, Mapping
from typing import Any

from service.pages.parts import wording
from service.pages.report.methods.facts import Facts

SPLINE = " (a natural cubic spline with {} degrees of freedom)"
_KINDS = {"number": "", "spline": SPLINE.format(3), "category": " (categorical)"}


def columns(chosen: Iterable[Mapping[str, Any]]) -> list[str]:
    return [each["name"] + _KINDS[each["kind"]] for each in chosen]


def waves(numbers: list[int]) -> str:
    if len(numbers) > 2 and numbers[-1] - numbers[0] == len(numbers) - 1:
        return f"Waves {numbers[0]} to {numbers[-1]}"
    named = wording.series([str(number) for number in numbers])
    return f"Waves {named}" if numbers[1:] else f"Wave {named}"


def target(chosen: Mapping[str, Any], unit: wording.Unit, interval: str = "interval") -> str:
    """What the stopping rule asks."""
    value = chosen["value"]
    return {
        "epsilon": f"the estimand's {interval} lay within ±{unit.scale * value:g} {unit.name} of "
        "its estimate",
        "ratio": f"the risk ratio's {interval} lay within a factor of {value:g} of its estimate",
        "full_cohort": f"the estimand's {interval} was at most {value:g} times as wide as "
        "predicted with everyone tested",
    }[chosen["kind"]]


def confounder(facts: Facts) -> str:
    spec, levels = facts.study.spec, len(facts.study.names.levels)
    names = [each.name for each in spec.confounders or ()]
    role = "true outcome" if spec.role == "outcome" else spec.role
    if spec.measure:
        unit = f" ({spec.measure.unit})" if spec.measure.unit else ""
        return f"the continuous {role} {spec.measure.name}{unit}"
    if spec.panel:
        return f"a panel of markers ({', '.join(names)})"
    if name := " × ".join(names) or spec.labels.confounder:
        return f"the {role} {name} ({levels} levels)"
    return f"{'a' if role == 'confounder' else 'the'} {role} with {levels} levels"


def contrast(facts: Facts) -> str:
    """Between which values of the confounder an estimand about it is taken."""
    spec, levels = facts.study.spec, [each.level for each in facts.estimate.by_level]
    if len(levels) < 2:
        return "between two of its values"
    first, last = (f"{v:.4g}" if isinstance(v, float) else v for v in (levels[0], levels[-1]))
    name = spec.measure.name if spec.measure else spec.focus or "level"
    return f"at {name} {last} against {first}"


def outcome_terms(facts: Facts) -> str:
    """A Cox model has the arm in its baseline, and not as a term."""
    spec = facts.study.spec
    terms = ["treatment"] if spec.has_treatment and not facts.followed else []
    if spec.panel:
        terms.append("each marker additively")
        terms += (
            [f"the interaction of treatment with {spec.focus}"]
            if spec.focus and spec.has_treatment
            else []
        )
    elif spec.role != "outcome":
        z = f"the {spec.role}"
        if measure := spec.measure:
            z = "the logarithm of " * measure.log + measure.name
            z += SPLINE.format(measure.df) * measure.spline
        terms += [z, "its interaction with treatment"] if spec.has_treatment else [z]
    adjusted = columns(facts.columns("adjust"))
    return wording.series(terms) + (
        f", adjusting for {wording.series(adjusted)}" if adjusted else ""
    )


def covariates(facts: Facts) -> list[str]:
    return ["the strata"] * facts.stratified + ["the covariates"] * bool(facts.columns("adjust"))


def imputer(facts: Facts) -> str:
    if facts.study.spec.measure and facts.estimate.validation:
        return "ridge linear regressions of its mean and spread,"
    if facts.study.spec.measure:
        return "ridge linear regression, with its empirical residuals,"
    return "continuation-ratio " * (len(facts.study.names.levels) > 2) + "ridge logistic regression"


def imputation_terms(facts: Facts) -> str:
    terms = ["the recorded outcome" if facts.estimate.validation else "outcome"]
    terms, outcome = terms + ["treatment"] * facts.study.spec.has_treatment, facts.study.outcome
    terms += ["follow-up time", "its Nelson–Aalen cumulative hazard"] if facts.followed else []
    terms += ["the competing event"] if facts.competing else []
    if outcome and (outcome.weight_column or outcome.censored):
        terms.append("the logarithm of the person's weight")
    terms += ["the earlier sample's probabilities"] if facts.study.roster.drawn_elsewhere else []
    proxies = [f"the proxy {name}" for name in columns(facts.columns("proxy"))]
    return wording.series([*terms, *covariates(facts), *proxies])
