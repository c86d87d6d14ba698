"""Which sentences are true of a study. Each function yields a paragraph's keys and values."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from core.learning.scores import FOLDS
from service import VERSION
from service.pages.parts import wording
from service.pages.report.methods import phrases, protocol
from service.pages.report.methods.facts import Facts
from service.storage.waves import WaveRow
from service.studies.plan_settings import settings_of

Said = Iterator[tuple[str, dict[str, Any]]]


def design(facts: Facts) -> Said:
    study, flow = facts.study, facts.flow
    yield "population" if flow.in_cohort is None else "cohort", {"people": flow.in_cohort}
    if facts.stratified:
        yield "strata", {"strata": len(study.names.strata)}
    if risk := study.spec.outcome_prevalence:
        yield "case_control", {"risk": wording.percent(risk)}
    if study.outcome and study.outcome.weight_column:
        yield "weights", {"column": study.outcome.weight_column}
    yield from _outcome(facts)
    values = {"confounder": phrases.confounder(facts), "tested": flow.tested}
    yield "measured" if flow.tested else "to_measure", values
    if flow.withdrawn:
        yield "withdrawn", {"people": flow.withdrawn}


def _outcome(facts: Facts) -> Said:
    outcome = facts.study.outcome
    if outcome is None or outcome.type == "binary":
        return
    yield "quantity" if outcome.type == "continuous" else "horizon", dict(outcome)
    if followed := facts.followed:
        yield "follow_up", {"censored": followed.censored}
        if followed.competing:
            yield "competing", {"competing": followed.competing}
    if outcome.type == "time":
        if outcome.censored and (terms := phrases.covariates(facts)):
            yield "ipcw_cox", {"censored": outcome.censored, "terms": wording.series(terms)}
        elif outcome.censored:
            yield "ipcw_km", {"censored": outcome.censored}
        yield "no_competing", {}


def sampling(facts: Facts) -> Said:
    study = facts.study
    if first := study.roster.drawn_elsewhere:
        columns = wording.series(first.drawn_within_column) or first.probability_column
        key = "elsewhere_unequal" if first.probability_column else "elsewhere_stratified"
        yield key, {"people": facts.flow.drawn_elsewhere, "columns": columns}
    if facts.waves:
        yield "waves", {"waves": len(facts.waves)}
        for key, waves in _grouped(facts.waves, _allocation):
            yield key, {"waves": waves}
        if not all(wave.by_person for wave in facts.waves):
            yield "drawn" if study.row.has_roster else "not_named", {}
    if facts.undrawn and facts.some_untested:
        yield "undrawn_own" if facts.by_person else "undrawn_pooled", {"people": facts.undrawn}
    if facts.waves or not (study.row.has_roster and facts.flow.tested):
        yield from _stopping(facts)
    else:
        yield "no_waves", {}
    if amended := [
        each
        for each in facts.protocol.amendments
        if not (each.roster and each.roster.changes and each.roster.changes.withdrawn)
    ]:
        yield "amended", {"times": len(amended), "late": sum(each.results_in for each in amended)}
        if late := protocol.changed([each for each in amended if each.results_in]):
            yield "amended_late", {"settings": wording.series(late)}


def _stopping(facts: Facts) -> Said:
    study, interval = facts.study, f"{_level(facts)} confidence interval"
    rule = phrases.target(settings_of(study)["target"], wording.Unit.of(study.scale), interval)
    yield "rule", {"rule": rule, "budget": study.spec.budget}
    if facts.estimate.ate is not None:
        reached = facts.estimate.progress.advice == "accuracy_reached"
        yield "rule_met" if reached else "rule_unmet", {}


def _allocation(wave: WaveRow) -> str:
    return "adaptive_by_person" if wave.by_person else wave.policy or "policy_unknown"


def analysis(facts: Facts) -> Said:
    continuous = facts.study.continuous
    if facts.estimate.ate is not None:
        yield from _effects(facts)
    if facts.estimate.unadjusted_interval and facts.study.spec.role == "confounder":
        yield "welch" if continuous else "newcombe", {}
    if facts.has_genotypes:
        yield "equilibrium", {"who": "the tested" + ("" if continuous else " without the outcome")}


def _effects(facts: Facts) -> Said:
    estimate = facts.estimate
    scale = "mean" if facts.study.continuous else "risk"
    yield f"aim_{estimate.estimand}", {"scale": scale, "contrast": phrases.contrast(facts)}
    smoothed = estimate.estimator == "smoothed" and facts.some_untested
    if facts.by_person:
        yield from _models(facts)
        yield from _second_phase(facts)
        yield "checked", {}
        if smoothed:
            yield "smoothed_correction", {}
    else:
        yield "standardised", {}
        if smoothed:
            yield "smoothed_shares", {}
    if facts.flow.failed or facts.flow.unavailable:
        yield "lost_modelled" if facts.by_person else "lost_in_group", dict(facts.flow)
    if estimate.effects.hazard_ratio:
        kind = "cause-specific and conditional" if facts.competing else "conditional"
        yield "hazard_ratio", {"kind": kind}
    if estimate.validation:
        yield "agreement", {}
    if estimate.coefficients:
        yield "coefficients", {}
    by_person = "student" if facts.some_untested else "wald"
    yield by_person if facts.by_person else "mover", {"level": _level(facts)}
    if (outcome := facts.study.outcome) and outcome.cluster_column:
        yield "clusters", {"column": outcome.cluster_column}
    if smoothed:
        yield "smoothed_interval", {}
    yield "no_adjustment_for_looks", {}
    if estimate.effects.e_value:
        yield "e_value", {}
    if facts.further_analyses:
        yield "further", {"analyses": facts.further_analyses}


def _models(facts: Facts) -> Said:
    """The analysis as it would be with everyone tested."""
    spec, adjusted = facts.study.spec, facts.columns("adjust")
    model = "cox" if facts.followed else "linear" if facts.study.continuous else "logistic"
    yield model, {"terms": phrases.outcome_terms(facts)}
    if facts.followed and spec.hazards == "by_period":
        yield "by_period", {}
    if facts.stratified:
        shared = ["covariates"] * bool(adjusted) + ["additive markers"] * bool(spec.panel)
        values = {"shared": " and the ".join(shared)}
        yield "per_stratum" if shared else "all_per_stratum", values
    if spec.panel:
        yield "ridge", {"but": f", except those of {spec.focus}," if spec.focus else ""}
    if facts.competing:
        yield "cause_specific", {}
    yield "g_computation", {}
    if facts.estimate.adjustment == "learned" and adjusted:
        yield "learned", {"folds": FOLDS}
    if facts.estimate.adjustment in ("doubly_robust", "learned") and spec.has_treatment:
        z = ["the markers" if spec.panel else "the confounder"] * (spec.role == "confounder")
        yield (
            "doubly_robust",
            {"terms": wording.series(z + phrases.covariates(facts)) or "a constant"},
        )
    if (estimand := facts.estimate.estimand) != "ate":
        yield "set_to_value" if estimand == "z_effect" or spec.measure else "within_level", {}
    if adjusted:
        yield "missing_covariates", {}
    if any(each.code == "detection_limit" for each in facts.estimate.warnings):
        yield "detection_limit", {}


def _second_phase(facts: Facts) -> Said:
    if facts.some_untested or any(marker.failed for marker in facts.estimate.by_marker):
        key = "imputed_panel" if facts.study.spec.panel else "imputed"
        yield key, {"model": phrases.imputer(facts), "terms": phrases.imputation_terms(facts)}
    if facts.some_untested:
        yield "augmented", {}


def assumptions(facts: Facts) -> Said:
    if facts.estimate.ate is None:
        return
    study, outcome = facts.study, facts.study.outcome
    sample = "of the population"
    if study.spec.outcome_prevalence:
        sample = "of cases and of controls"
    elif outcome and outcome.weight_column:
        sample = "with the weights given"
    censored = facts.followed.censored if facts.followed else outcome and outcome.censored
    randomised = study.row.has_roster and not facts.undrawn
    by_period = " and period" * (study.spec.hazards == "by_period")
    within = "arm" if study.spec.has_treatment else "stratum"
    applies = {
        "no unmeasured confounding": True,
        "positivity": True,
        "consistency": True,
        "correctly specified models": facts.by_person,
        f"proportional hazards within each {within}{by_period}": facts.followed,
        "independent censoring given the modelled variables": censored,
        f"that the cohort is a random sample {sample}": facts.flow.in_cohort is not None,
        "that the tested are like a random sample within each group": facts.some_untested
        and not randomised,
    }
    yield "assumes", {"assumptions": wording.series([each for each in applies if applies[each]])}


def software(facts: Facts) -> Said:
    yield "software_planned" if facts.estimate.ate is None else "software", {"version": VERSION}
    for version, waves in _grouped(facts.waves, lambda wave: wave.software_version or ""):
        if version != VERSION:
            yield (
                "drawn_by" if version else "drawn_by_unknown",
                {"waves": waves, "version": version},
            )


def _level(facts: Facts) -> str:
    return f"{100 * (1 - facts.study.spec.delta):.10g}%"


def _grouped(waves: Iterable[WaveRow], by: Callable[[WaveRow], str]) -> list[tuple[str, str]]:
    numbers = defaultdict(list)
    for wave in waves:
        numbers[by(wave)].append(wave.number)
    return [(key, phrases.waves(own)) for key, own in numbers.items()]


PARAGRAPHS: dict[str, Callable[[Facts], Said]] = {
    "Design": design,
    "Sampling": sampling,
    "Analysis": analysis,
    "Assumptions": assumptions,
    "Software": software,
}
