"""A test with a few levels, or several confounders whose combinations are the levels."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product

import numpy as np

from core.cohort.columns import Covariate
from core.tables import Floats
from core.variables.levels import Levels
from core.variables.protocol import TestedVariable
from service.storage.ledger import Reading
from service.storage.tables import FAILED
from service.studies.assays.base import Assay, LevelValue, ModelSize
from service.studies.spec import StudySpec


class LevelAssay(Assay):
    def __init__(self, spec: StudySpec) -> None:
        self._levels = spec.level_names()
        self._joint = {each.name: list(each.levels) for each in spec.confounders or ()}

    @property
    def listed(self) -> Sequence[str]:
        return self._levels

    def combined(self, parts: Sequence[Reading | None]) -> Reading:
        """Of joint confounders, a missing part fails the test."""
        known = [each.level for each in parts if each and each.level != FAILED]
        if len(known) < len(parts):
            return Reading(FAILED)
        return Reading(int(np.ravel_multi_index(known, self._shape)) if known[1:] else known[0])

    def value(self, reading: Reading) -> LevelValue:
        return None if reading.level == FAILED else self._values[reading.level]

    def restored(self, z: LevelValue) -> Reading:
        if z not in self._values:
            raise ValueError("the study has no such level")
        return Reading(self._values.index(z))

    def text(self, reading: Reading) -> str | None:
        return None if reading.level == FAILED else self._levels[reading.level]

    def size(self, people: int) -> ModelSize:
        return ModelSize(len(self._levels), max(len(self._levels), 2), len(self._levels))

    def modelled(self, results: Sequence[Reading]) -> tuple[TestedVariable, Floats]:
        return Levels(self._levels), np.array([each.level for each in results], dtype=np.float64)

    def described(self, results: Sequence[Reading]) -> list[Covariate]:
        """Joint confounders are taken apart."""
        level = np.array([each.level for each in results], dtype=np.int64)
        parts = self._joint or {"": list(self._levels)}
        places = np.unravel_index(level, self._shape)
        return [
            Covariate(name, "adjust", "category", place.astype(np.float64), levels)
            for (name, levels), place in zip(parts.items(), places, strict=True)
        ]

    @property
    def _shape(self) -> list[int]:
        return [len(each) for each in self._joint.values() or [self._levels]]

    @cached_property
    def _values(self) -> list[LevelValue]:
        if not self._joint:
            return list(self._levels)
        return [
            dict(zip(self._joint, each, strict=True)) for each in product(*self._joint.values())
        ]
