"""The names that a report's headline is made of."""

from dataclasses import dataclass

from core.tables import listing
from service.pages.parts import wording
from service.studies.study import Study

MOST_NAMED = 6


@dataclass(frozen=True)
class Words:
    """`focus` is what an estimand about Z is of, and `beside_focus` a panel's other markers."""

    outcome: str
    treatment: str
    confounders: list[str]
    focus: str
    beside_focus: list[str]
    covariates: list[str]


def words(study: Study) -> Words:
    spec, columns = study.spec, study.roster.columns
    levels = listing(list(study.names.levels), MOST_NAMED)
    markers = [each.name for each in spec.confounders or ()]
    confounders = _few(markers, "markers") or [
        spec.tested_name
        or (f"the tested confounder ({levels})" if spec.has_treatment else "the exposure")
    ]
    covariates = _few([each.name for each in columns if each.role == "adjust"], "covariates")
    if strata := list(study.names.strata):
        covariates.append(f"the strata ({listing(strata, MOST_NAMED // 2)})")
    outcome = wording.outcome_name(spec.labels, study.outcome)
    if spec.role == "outcome":
        outcome, confounders = (
            f"“{spec.tested_name}”" if spec.tested_name else "the true outcome",
            [],
        )
    return Words(
        outcome,
        wording.treatment_name(spec.labels),
        confounders,
        spec.focus or wording.series(confounders),
        _few([name for name in markers if spec.focus and name != spec.focus], "other markers"),
        covariates,
    )


def _few(names: list[str], plural: str) -> list[str]:
    """Many are counted, and the table of characteristics names them all."""
    if len(names) <= MOST_NAMED:
        return names
    return [f"{len(names)} {plural} ({listing(names, MOST_NAMED // 2)})"]
