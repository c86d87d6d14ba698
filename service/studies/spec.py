"""What defines a study. It is stored as JSON, so a released field must stay readable."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import Field

from core.design import Adjustment, Design, Estimand, Hazards, Policy, Role
from core.tables import Floats
from core.variables.panel import Panel
from service import limits
from service.analysis.aims import Scenario, Target
from service.analysis.inputs import AnyCase, Confounder, PlanFields
from service.errors import InvalidInput
from service.fields import Name
from service.studies import roles
from service.studies.calls import CallMap, CallMaps, Interpreter, Mapped, interpreters
from service.studies.measure import Measure
from service.studies.outcome import Outcome
from service.wording.voices import Sentence

Engine = Literal["auto", "by_person"]
ConfounderModel = Literal["joint", "additive"]
ColumnNames = Annotated[
    list[Annotated[str, Field(max_length=1000)]], Field(max_length=limits.MODEL_COLUMNS)
]
StudyEpsilon = Annotated[float, Field(strict=True, ge=1e-6, le=1e100, allow_inf_nan=False)]
# Left out of an export at their defaults, so that an earlier release can still read it.
_SINCE_FORMAT_2 = "engine", "hazards", "post_treatment_proxies", "role"


class StudySpec(PlanFields):
    name: Name
    role: Annotated[Role, AnyCase] = Field(
        "confounder",
        description="What the test gives. With exposure there is no treatment. With outcome, the "
        "roster has it as recorded, and the test gives the true one. Both need a roster, and "
        "their policy is adaptive unless one is given.",
    )
    calls: CallMaps = Field([], description="How the lab's calls map to levels.")
    epsilon: StudyEpsilon = Field(
        0.05, description="For a continuous outcome it is in that unit, and there is no default."
    )
    measure: Measure | None = None
    confounders: list[Confounder] | None = Field(
        None,
        min_length=1,
        max_length=limits.MARKERS,
        description="Instead of `levels`: confounders revealed together. If `joint`, at most "
        f"{limits.JOINT_CONFOUNDERS}, and Z is their product, with the last one varying fastest.",
    )
    confounder_model: Annotated[ConfounderModel, AnyCase] = Field(
        "joint", description="additive is for a panel: Y ~ T + Z1 + … + Zk + X. It needs a roster."
    )
    focus: Name | None = Field(
        None,
        description="With additive: the confounder that interacts with treatment, and that "
        "`by_level` and `estimand` are about.",
    )
    adjustment: Annotated[Adjustment, AnyCase] = Field(
        "regression",
        description="With covariates or a measure. learned is doubly robust, with the "
        "covariates' shape learned from the whole roster. From counts, all are the same.",
    )

    estimand: Annotated[Estimand, AnyCase] = Field(
        "ate", description="What waves, targets and advice serve. The others are of the last level."
    )
    engine: Annotated[Engine, AnyCase] = Field(
        "auto",
        description="auto analyses a roster from its counts, as in the paper, wherever those are "
        "enough. by_person fits a model to its people even then.",
    )
    hazards: Annotated[Hazards, AnyCase] = Field(
        "proportional",
        description="For a survival outcome. With by_period, the coefficients of Z and of the "
        "covariates differ between periods of follow-up.",
    )
    post_treatment_proxies: ColumnNames = Field(
        [], description="Proxies that were measured after treatment began, and so cannot confound."
    )

    def design(self, policy: Policy = "owsp") -> Design:
        design = super().design(policy)
        return replace(
            design,
            # A checked outcome's `proxy` is its record, which is in the guess already.
            proxy=None if self.role == "outcome" else design.proxy,
            estimand=self.estimand if self.has_treatment else "ate",
            adjustment=self.adjustment,
            post_treatment_proxies=tuple(self.post_treatment_proxies),
        )

    @property
    def kind(self) -> roles.Confounder:
        return roles.KINDS[self.role]

    @property
    def has_treatment(self) -> bool:
        return self.kind.has_treatment

    def scale(self, outcome: Outcome | None) -> Outcome | None:
        return self.kind.scale(self, outcome)

    def _of_scenario(self, scenario: Scenario, shares: Floats | None) -> Floats | None:
        return self.kind.guess(scenario, shares)

    def with_defaults(self) -> Self:
        own = self.kind.defaults(self).items()
        given = {name for name in self.model_fields_set if getattr(self, name) is not None}
        return self.model_copy(update={name: value for name, value in own if name not in given})

    @property
    def panel(self) -> Panel | None:
        if self.confounder_model != "additive" or not self.confounders:
            return None
        names = tuple(each.name for each in self.confounders)
        levels = tuple(tuple(each.levels) for each in self.confounders)
        return Panel(names, levels, names.index(self.focus) if self.focus in names else None)

    @property
    def tested_name(self) -> str | None:
        """What the study calls the one thing that is tested, if anything."""
        marker = next((each.marker for each in self.calls), None)
        return self.labels.confounder or (self.measure.name if self.measure else marker)

    @property
    def needs_people(self) -> bool:
        """Whether it is analysed by person, whatever columns its roster has."""
        return bool(
            self.measure or self.panel or self.estimand != "ate" or self.role != "confounder"
        )

    def level_names(self) -> tuple[str, ...]:
        """A measure has none, and nor has a panel as a whole."""
        if self.confounder_model == "additive":
            self._check_panel()
            return ()
        if self.focus:
            raise InvalidInput.at("focus", Sentence("A focus needs {@additive}."))
        if len(self.confounders or ()) > limits.JOINT_CONFOUNDERS:
            message = "At most {most} confounders can be taken jointly. For more, use {@additive}."
            raise InvalidInput.at("confounders", Sentence(message, most=limits.JOINT_CONFOUNDERS))
        if self.measure is None:
            return super().level_names()
        if self.levels or self.confounders or self.q or self.scenario:
            raise InvalidInput.at(
                "measure",
                Sentence(
                    (
                        "With a measure, give no levels, confounders, q or scenario.",
                        "With a measure, leave {@scenario} empty.",
                    )
                ),
            )
        if any(each.aliases or each.coding for each in self.calls):
            raise InvalidInput.at("calls", "A measure has no levels to map calls to.")
        self.measure.check()
        return ()

    def _check_panel(self) -> None:
        if (panel := self.panel) is None:
            raise InvalidInput.at("confounders", "Name the confounders that enter additively.")
        for name in ("levels", "measure", "q", "scenario"):
            if getattr(self, name):
                raise InvalidInput.at(name, "This does not go with additive confounders.")
        if len(set(panel.names)) < len(panel.names):
            raise InvalidInput.at("confounders", "Each confounder needs a name of its own.")
        for index, levels in enumerate(panel.choices):
            if len(levels) > limits.MARKER_LEVELS:
                raise InvalidInput.at(
                    f"confounders[{index}]",
                    f"{panel.names[index]!r} has {len(levels)} levels, and an additive confounder "
                    f"has at most {limits.MARKER_LEVELS}. Merge some.",
                )
        if self.focus and panel.focus is None:
            raise InvalidInput.at("focus", f"{self.focus!r} is not one of the confounders.")
        if self.estimand != "ate" and panel.focus is None:
            raise InvalidInput.at(
                "focus", "Name the confounder that the study's question is about."
            )

    def suited_to(self, outcome: Outcome | None) -> Self:
        """Refuse what makes no sense for the cohort's kind of outcome, and fill in its default."""
        self.kind.require_suited(self.adjustment, outcome)
        if outcome and outcome.type != "binary" and self.outcome_prevalence:
            raise InvalidInput.at(
                "outcome_prevalence",
                Sentence(
                    "The study's risk in the population is for a yes or no. Start a study "
                    "without it, and give the roster a {@weight_column}."
                ),
            )
        if (self.scale(outcome) or Outcome()).type != "continuous":
            if self.epsilon > 1:
                raise InvalidInput.at("epsilon", "For a difference of risks it is at most 1.")
            return self
        if self.target and self.target.ratio:
            raise InvalidInput.at("target.ratio", "A continuous outcome has no risk ratio.")
        if self.target or self.own_margin:
            return self
        return self.model_copy(update={"target": Target(full_cohort=1.1)})

    def require_no_roster_needed(self) -> None:
        """For a cohort that is given as counts."""
        if self.role != "confounder":
            raise InvalidInput.at(
                "role", "This needs a roster, not counts. Give one as the cohort."
            )
        if self.measure:
            raise InvalidInput.at(
                "measure", "A measure needs a roster, not counts. PUT one as the cohort."
            )
        if self.panel:
            raise InvalidInput.at(
                "confounder_model", "A panel needs a roster, not counts. Give one as the cohort."
            )
        if self.needs_people:
            raise InvalidInput.at(
                "estimand", "This needs a roster, not counts. Give one as the cohort."
            )

    @property
    def own_margin(self) -> float | None:
        """The epsilon, if it is the target and was given rather than the default."""
        return self.epsilon if "epsilon" in self.model_fields_set and not self.target else None

    @property
    def has_cohort(self) -> bool:
        return bool(self.counts or self.probabilities or self.strata)

    def changed(self, **fields: Any) -> Self:
        return self.model_copy(update=fields).checked()

    def checked(self) -> Self:
        """Refuse what only shows across fields, and fix the levels for good."""
        self.cohort()
        names = self.names()
        self.kind.check(self)
        self.guess(names)
        self.interpreters()
        if self.estimand == "interaction" and self.target and self.target.ratio:
            raise InvalidInput.at(
                "target.ratio", "An interaction has no risk ratio. Give a margin."
            )
        fixed = self.confounders or self.measure
        return self if fixed else self.model_copy(update={"levels": list(names.levels)})

    def with_calls(self, mapped: Sequence[Mapped]) -> Self:
        """With these further aliases, and words for a failed test."""
        if not mapped:
            return self
        names = list(self.interpreters())
        only = names[0] if len(names) == 1 else None
        maps = {each.confounder or only: each for each in self.calls}
        for confounder, call, level in mapped:
            own = maps.get(confounder, CallMap())
            more: dict[str, Any] = {"aliases": {**own.aliases, call: level}}
            if level is None:
                more = {"no_calls": [*own.no_calls, call]}
            maps[confounder] = own.model_copy(update={**more, "confounder": confounder})
        return self.changed(calls=list(maps.values()))

    def stored(self) -> dict[str, Any]:
        # A default epsilon is left out, since a continuous outcome has another.
        fields = set(StudySpec.model_fields) - ({"epsilon"} - self.model_fields_set)
        # So is any later field at its default, so that such a study is stored as it always was.
        fields -= self._at_default("estimand", "confounder_model", *_SINCE_FORMAT_2)
        return self.model_dump(mode="json", include=fields, exclude_none=True)

    def exported(self) -> dict[str, Any]:
        return self.model_dump(exclude=self._at_default(*_SINCE_FORMAT_2))

    def _at_default(self, *names: str) -> set[str]:
        return {
            each for each in names if getattr(self, each) == StudySpec.model_fields[each].default
        }

    def interpreters(self) -> dict[str | None, Interpreter]:
        """By confounder; a study with plain `levels` has the one confounder None."""
        parts: dict[str | None, Sequence[str]] = {None: self.level_names()}
        if self.measure:
            parts = {None: (self.measure.name,)}
        if self.confounders:
            parts = {each.name: each.levels for each in self.confounders}
        return interpreters(parts, self.calls)
