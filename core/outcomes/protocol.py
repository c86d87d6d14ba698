"""What the pipeline needs of a kind of outcome."""

from collections.abc import Iterator, Mapping
from typing import ClassVar, Protocol, Self

from core.checks.comparison import Figure, Looser
from core.cohort.people import People
from core.cohort.roster import Extra
from core.design import Hazards
from core.estimate import Estimate, Scale
from core.inference.full_data import FullData
from core.inference.two_phase import Fitted
from core.models.fit import Fit, Linear
from core.models.layout import Layout
from core.notices import Notice
from core.tables import Floats, Ints


class OutcomeModel(Protocol):
    """Everyone's outcome, with the way to model it."""

    # Whether its mean is a probability, and so has ratios and bounds.
    is_risk: ClassVar[bool]
    # Whether everyone's is known. A doubly robust estimate needs their residuals.
    is_observed: ClassVar[bool]
    # What its coefficients are reported as.
    scale: ClassVar[Scale]

    @classmethod
    def read(
        cls, cell: Ints, extras: Mapping[Extra, Floats], horizon: float | None, hazards: Hazards
    ) -> Self:
        """From a roster."""

    @property
    def values(self) -> Floats: ...

    def of(self, who: Ints) -> Self: ...

    def auxiliary(self, weight: Floats) -> list[Floats]:
        """What the outcome and the weight may say of Z, beyond the person's group."""

    def fit(self, layout: Layout, people: People, start: Fit | None) -> Fit:
        """`start` is this model's fit to a similar cohort."""

    def main_effects(self, layout: Layout, people: People) -> Linear:
        """The model with one block for all. It allows for the strata, by any further columns."""

    def slope_scale(self, fit: Fit, weight: Floats) -> float:
        """The coefficient of Z that is about as unsettled as a log odds ratio of 1."""

    def unadjusted(self, people: People, delta: float, found: Estimate) -> Estimate:
        """With the crude difference between the arms, its interval, and the possible range."""

    def fit_doubts(self, full: FullData) -> Iterator[Notice]: ...

    def report(self, fitted: Fitted, found: Estimate, whole: bool) -> Estimate:
        """With the figures and notices that are this kind's own."""

    def figures(self, found: Estimate) -> Iterator[Figure]:
        """Those of its own that were reported, for the checks."""

    def looser(self, fitted: Fitted) -> Iterator[Looser]:
        """A model without each assumption that is this kind's own."""
