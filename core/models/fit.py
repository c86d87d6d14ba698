"""What the pipeline needs of a fitted model of the outcome."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from core.models.completion import Completion
from core.models.layout import Layout
from core.tables import Floats


class Part(NamedTuple):
    """Σ `weight` × `mean`, where that is a model's prediction with the arm and Z so set."""

    weight: Floats
    mean: Floats
    arm: int | None = None
    z: Completion | None = None


class Regression(Protocol):
    @property
    def residual(self) -> Floats: ...

    @property
    def curvature(self) -> Floats:
        """The derivative of −`residual` in the linear predictor."""

    def steps(self, scores: Floats) -> Floats:
        """The Newton step that each column of scores would cause."""


class Linear(Protocol):
    """A model whose coefficients are what is reported."""

    @property
    def layout(self) -> Layout: ...

    @property
    def coefficients(self) -> Floats: ...

    def along(self, gradient: Floats) -> tuple[Floats, float]:
        """For a combination of them: its influence, and what a last step would add."""


class Fit(Regression, Protocol):
    @property
    def layout(self) -> Layout: ...

    @property
    def mass(self) -> Floats:
        """Of each person at each value, with their weight."""

    @property
    def regressions(self) -> Sequence[Regression]:
        """One, or one for each cause."""

    def mean(self, arm: int | None = None, z: Completion | None = None) -> Floats:
        """The predicted outcome, with everyone's arm and Z so set."""

    def slope(self, mean: Floats) -> Floats:
        """The derivative of the mean in the linear predictor."""

    def linearise(self, parts: Sequence[Part]) -> tuple[Floats, float]:
        """For a sum of parts: its influence through this fit, and what a last step would add."""
