"""What is asked of a sample."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from core.cohort.people import People
from core.design import Design
from core.inference.full_data import FullData
from core.tables import Ints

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

    @cached_property
    def without_z(self) -> FullData:
        return FullData.without_z(self.people)
