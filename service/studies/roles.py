"""What the test gives: what each role takes, what it refuses, and what its effect is on."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from core.design import Adjustment, Role
from core.estimate import Estimate
from core.notices import Notice
from core.planning.scenario import record_q
from core.tables import Floats
from service.analysis.aims import Scenario
from service.errors import InvalidInput
from service.studies.outcome import Outcome
from service.wording.voices import Sentence

if TYPE_CHECKING:
    from service.studies.spec import StudySpec


class Confounder:
    has_treatment = True

    def defaults(self, spec: "StudySpec") -> dict[str, Any]:
        """For a new study, where they are not the API's own."""
        return {}

    def check(self, spec: "StudySpec") -> None:
        """Refuse the settings that make no sense for it."""

    def require_suited(self, adjustment: Adjustment, outcome: Outcome | None) -> None:
        if adjustment != "regression" and outcome and outcome.type == "survival":
            raise InvalidInput.at(
                "adjustment",
                Sentence(
                    "With {@survival_type} the risks come from Cox models, and there is no doubly "
                    "robust or learned estimate. Adjust by regression."
                ),
            )

    def scale(self, spec: "StudySpec", outcome: Outcome | None) -> Outcome | None:
        """What the effect is on, given the roster's outcome."""
        return outcome

    def guess(self, scenario: Scenario, shares: Floats | None) -> Floats | None:
        return scenario.q(shares)

    def reviewed(self, found: Estimate) -> Estimate:
        """With the doubts that follow from the way in which results were given."""
        return found


class Exposure(Confounder):
    has_treatment = False

    def defaults(self, spec: "StudySpec") -> dict[str, Any]:
        """The paper's policy would be a simple random sample. A panel's effect needs a focus."""
        return {"policy": "adaptive"} | ({"focus": spec.panel.names[0]} if spec.panel else {})

    def check(self, spec: "StudySpec") -> None:
        if spec.estimand == "interaction":
            raise InvalidInput.at(
                "estimand", "An exposure's study has its one effect. Leave this out."
            )
        if spec.panel and not spec.focus:
            raise InvalidInput.at("focus", "Name the marker whose effect the study is about.")
        self.require_suited(spec.adjustment, None)

    def require_suited(self, adjustment: Adjustment, outcome: Outcome | None) -> None:
        super().require_suited(adjustment, outcome)
        if adjustment == "doubly_robust":
            message = "An exposure has no doubly robust estimate. Choose regression or learned."
            raise InvalidInput.at("adjustment", message)

    def guess(self, scenario: Scenario, shares: Floats | None) -> Floats | None:
        return scenario.model_copy(update={"odds_ratio_treatment": 1.0}).q(shares)


class CheckedOutcome(Confounder):
    def defaults(self, spec: "StudySpec") -> dict[str, Any]:
        """The paper's policy would check few of those who are recorded with a rare outcome."""
        return {"policy": "adaptive"}

    def check(self, spec: "StudySpec") -> None:
        if spec.confounders or not (spec.measure or len(spec.level_names()) == 2):
            message = (
                "A checked outcome is a measure, or two levels of which the last is the event."
            )
            raise InvalidInput.at("confounders" if spec.confounders else "levels", message)
        if spec.estimand != "ate":
            raise InvalidInput.at(
                "estimand", "With a checked outcome it is the treatment's effect."
            )
        for name in ("log", "spline", "contrast"):
            if getattr(spec.measure, name, None):
                message = "A checked outcome is analysed as it is given. Leave this out."
                raise InvalidInput.at(f"measure.{name}", message)

    def require_suited(self, adjustment: Adjustment, outcome: Outcome | None) -> None:
        if outcome and outcome.horizon is not None:
            raise InvalidInput.at(
                "outcome_type" if outcome.type == "survival" else "time_column",
                "A checked outcome cannot be a survival time, since a check may move the time as "
                "well as the event. If everyone was followed to the horizon, give the outcome by "
                "then as a yes or no.",
            )

    def scale(self, spec: "StudySpec", outcome: Outcome | None) -> Outcome | None:
        return Outcome(type="continuous", column=spec.measure.name) if spec.measure else None

    def guess(self, scenario: Scenario, shares: Floats | None) -> Floats | None:
        if (record := scenario.proxy) is None or scenario != Scenario(proxy=record):
            message = "For a checked outcome, give only the record's sensitivity and specificity."
            raise InvalidInput.at("scenario.proxy", message)
        if record.sensitivity + record.specificity <= 1:
            message = "Together they must be over 1, or the record tells nothing of the true risk."
            raise InvalidInput.at("scenario.proxy", message)
        return None if shares is None else record_q(shares, **dict(record))

    def reviewed(self, found: Estimate) -> Estimate:
        limits = [each for each in found.remarks if each.code == "detection_limit"]
        found = replace(found, remarks=[each for each in found.remarks if each not in limits])
        return found.noting(Notice("detection_limit.outcome", **each.facts) for each in limits)


KINDS: dict[Role, Confounder] = {
    "confounder": Confounder(),
    "exposure": Exposure(),
    "outcome": CheckedOutcome(),
}
