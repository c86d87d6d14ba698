"""What the service needs of a kind of test."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from core.cohort.columns import Covariate
from core.estimate import Estimate
from core.notices import Notice
from core.tables import Floats
from core.variables.protocol import TestedVariable
from service.readers.numbers import Style
from service.storage.ledger import Entry, Reading
from service.storage.tables import FAILED
from service.studies.calls import Interpreter

# A result's `z` in the API and the export.
LevelValue = str | float | dict[str, str | None] | None


class ModelSize(NamedTuple):
    """Each person's `values` of Z and `indicators`, and each stratum's `terms` in a model."""

    values: int
    terms: int
    memory: int  # as so many levels
    indicators: int = 0


class Assay(ABC):
    # Whether a sample's result may come a part at a time.
    in_parts = False

    @property
    @abstractmethod
    def listed(self) -> Sequence[str]:
        """The API's `levels`, which name the columns of its tables of counts."""

    def read(self, interpreter: Interpreter, text: str, style: Style) -> Reading:
        """One confounder's part of a result, from a roster. A ValueError says what is wrong."""
        if (level := interpreter.level([text]) if text else FAILED) is None:
            raise ValueError(f"Unknown call {text!r}.")
        return Reading(level)

    @abstractmethod
    def combined(self, parts: Sequence[Reading | None]) -> Reading:
        """From each confounder's part, or None where nothing is said of it."""

    def merged(self, current: Reading | None, report: Reading, replaces: bool) -> Reading:
        """What a sample has after a report, which `replaces` if it is a correction."""
        return report

    def conflict(self, current: Reading, new: Reading) -> str | None:
        """What the sample has that a new result contradicts, in words."""
        return None if current.level == FAILED else current.measure or repr(self.text(current))

    @abstractmethod
    def value(self, reading: Reading) -> LevelValue: ...

    @abstractmethod
    def restored(self, z: LevelValue) -> Reading:
        """From an export's `value`. A ValueError says what is wrong with it."""

    @abstractmethod
    def text(self, reading: Reading) -> str | float | None:
        """For one cell of a spreadsheet."""

    def sheet(self, reading: Reading) -> Mapping[str | int, object]:
        """For the analysis file: `z`, `z_modelled`, and by number any of its own `columns`."""
        return {"z": self.text(reading)}

    @property
    def columns(self) -> Sequence[str]:
        return ()

    @abstractmethod
    def size(self, people: int) -> ModelSize: ...

    @abstractmethod
    def modelled(self, results: Sequence[Reading]) -> tuple[TestedVariable, Floats]: ...

    @abstractmethod
    def described(self, results: Sequence[Reading]) -> list[Covariate]:
        """For a report's table. A column that has no name of its own has an empty one."""

    def doubts(self, entries: Iterable[Entry]) -> Iterator[Notice]:
        return iter(())

    def reported(self, found: Estimate, results: Sequence[Reading]) -> Estimate:
        """In the test's own terms."""
        return found
