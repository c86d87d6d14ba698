"""What the pipeline needs of a kind of tested variable."""

from collections.abc import Iterator, Sequence
from typing import Protocol

from core.checks.comparison import Figure, Looser
from core.cohort.people import People
from core.estimate import Estimate
from core.inference.coefficients import Term
from core.inference.two_phase import Fitted
from core.models.completion import Completion
from core.models.ridge import Ridge
from core.notices import Notice
from core.sampling.sample import Results
from core.tables import Floats

# Further results add nothing to a prediction that is worth the time.
MOST_LEARNED_FROM = 5000


class Imputation(Protocol):
    """The model of Z given what is known of everyone. A poor one costs only precision."""

    @property
    def models(self) -> Sequence[Ridge]: ...

    def complete(self, people: People, results: Results) -> Completion:
        """No result may play a part in its own person's prediction."""

    def distribution(self, people: People, coefficients: Sequence[Floats]) -> Completion:
        """A completion by these coefficients of each model, as if nobody were tested."""


class TestedVariable(Protocol):
    @property
    def reported(self) -> Sequence[str]:
        """The levels of `by_level`, as far as they are known before any result."""

    def learn(self, people: People, results: Results) -> Imputation: ...

    def column_of(self, z: Floats) -> Floats:
        """Each result's column in a table of counts."""

    def level_of(self, z: Floats) -> Floats | None:
        """Each result's place among the reported levels, if results have those."""

    def levels(self, fitted: Fitted) -> Iterator[tuple[str | float, Notice | None]]:
        """Each level that is reported, and why it can have no figures."""

    def terms(self, fitted: Fitted, name: str) -> Iterator[Term]:
        """Its rows in a table of coefficients. The `name` serves if it has none of its own."""

    def report(self, fitted: Fitted, found: Estimate, whole: bool) -> Estimate:
        """With the figures and notices that are this kind's own."""

    def figures(self, found: Estimate) -> Iterator[Figure]:
        """Those of its own that were reported, for the checks."""

    def looser(self, fitted: Fitted) -> Iterator[Looser]:
        """A model without each assumption that is this kind's own."""
