"""What is asked of a sample. This is the confounder's question; `core.roles` has the others."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

from core.cohort.people import People
from core.design import Design
from core.inference.correction import Correction
from core.inference.full_data import FullData
from core.inference.leverage import leverage, sensitivities
from core.models.completion import Completion, Factor
from core.tables import Floats, Ints

if TYPE_CHECKING:
    from core.variables.protocol import TestedVariable


@dataclass(frozen=True)
class Question:
    """A roster's `people` with their outcome, what is tested, and the estimand and adjustment.

    `places` are those of its people in the study's cohort, unless they are that cohort.
    """

    people: People
    variable: "TestedVariable"
    design: Design
    places: Ints | None = None

    estimators: ClassVar[type[FullData]] = FullData
    arms: ClassVar[int] = 2

    @property
    def is_about_z(self) -> bool:
        """Whether the estimand compares Z's levels, and so needs results of each."""
        return self.design.estimand != "ate"

    def full_data(
        self, z: Completion, correction: Correction | None = None, start: FullData | None = None
    ) -> FullData:
        return self.estimators(self.people, z, correction, start)

    @cached_property
    def without_z(self) -> FullData:
        return self.estimators.without_z(self.people)

    def guessed(self, mass: Floats) -> Completion:
        """From each person's probability of each level."""
        return Factor(mass, mass)

    @property
    def unseen_errors(self) -> float:
        """However good a guess says that a prediction is, a study allows for so many misses."""
        return 0.5 if self.design.proxy else 0.0

    def opening_variance(self) -> Floats:
        """Before any result: what each person's Var φ is in proportion to."""
        return leverage(self.without_z, self.design.estimand)

    def estimation_variance(self, z: Completion, counts: Floats | None = None) -> Floats:
        """What the error in Z's coefficients may add to each person's Var φ, per unit of it."""
        return self._leverage * z.unexplained(counts)

    def sensitivity(self, z: Completion) -> Floats:
        """−∂φ/∂η for the effect, with η the outcome's linear predictor."""
        return sensitivities(self.without_z)[1]

    @cached_property
    def _leverage(self) -> Floats:
        return leverage(self.without_z)
