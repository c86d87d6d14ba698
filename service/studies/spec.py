"""What defines a study. It is stored as JSON, so a released field must stay readable."""

from collections.abc import Sequence
from typing import Any, Self

from pydantic import Field

from service.analysis.inputs import PlanFields
from service.errors import InvalidInput
from service.fields import Name
from service.studies.calls import CallMap, CallMaps, Interpreter


class StudySpec(PlanFields):
    name: Name
    calls: CallMaps = Field([], description="How the lab's calls map to levels.")

    @property
    def has_cohort(self) -> bool:
        return bool(self.counts or self.probabilities or self.strata)

    def changed(self, **fields: Any) -> Self:
        return self.model_copy(update=fields).checked()

    def checked(self) -> Self:
        """Refuse what only shows across fields, and fix the levels for good."""
        self.cohort()
        names = self.names()
        self.guess(names)
        self.interpreters()
        return self if self.confounders else self.model_copy(update={"levels": list(names.levels)})

    def stored(self) -> dict[str, Any]:
        return self.model_dump(mode="json", include=set(StudySpec.model_fields), exclude_none=True)

    def interpreters(self) -> dict[str | None, Interpreter]:
        """By confounder; a study with plain `levels` has the one confounder None."""
        parts: dict[str | None, Sequence[str]] = {None: self.level_names()}
        if self.confounders:
            parts = {each.name: each.levels for each in self.confounders}
        found = {}
        for index, mapping in enumerate(self.calls):
            name = mapping.confounder or (next(iter(parts)) if len(parts) == 1 else None)
            if name not in parts or name in found:
                raise InvalidInput.at(
                    f"calls[{index}].confounder",
                    "Give each of the study's confounders at most one mapping, by its name.",
                )
            found[name] = Interpreter(parts[name], mapping, f"calls[{index}]")
        return {name: found.get(name) or Interpreter(parts[name], CallMap()) for name in parts}
