"""What the values in a roster's outcome, treatment and covariate columns mean."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from core.cells import in_stratum, stratum_of
from core.notices import Listing, Notice, Option
from core.tables import listing
from service import limits
from service.errors import Fault, InvalidInput
from service.readers.account import MOST_SHOWN, ValueRead
from service.readers.values import MISSING_NUMBERS, UNKNOWN, binary, plain
from service.wording.voices import Sentence

COMPETING = 2


class Coding:
    """Reads a column as 0 or 1: by the usual words, or 1 for the values that are `wanted`.

    For a survival outcome, `others` has the values that mean COMPETING, and those that mean 0.
    """

    def __init__(
        self, role: str, column: str, wanted: Sequence[str], others: Mapping[str, int] | None = None
    ) -> None:
        self.role, self.column, self.wanted = role, column, wanted
        self.is_survival = others is not None
        self._others = {plain(value): level for value, level in (others or {}).items()}
        self.seen: dict[str, int | None] = {}
        self.counts: list[int] = []  # of the rows with each value seen
        self._places: dict[str, int] = {}
        self._unmatched = {plain(value): value for value in wanted}
        self._ones = set(self._unmatched)
        self._faults: list[Fault] = []
        self._total = 0

    @property
    def label(self) -> str:
        return f"{self.column} = {' or '.join(self.wanted) or 1}"

    @property
    def missing(self) -> frozenset[str]:
        # PLINK writes a case as 2, a control as 1, and 0 for neither.
        plink = self._ones == {"2"} and re.fullmatch("pheno(type|1)?", plain(self.column))
        return (
            (UNKNOWN | MISSING_NUMBERS | ({"0"} if plink else set()))
            - self._ones
            - set(self._others)
        )

    def level(self, text: str) -> int | None:
        if plain(text) in self._others:
            return self._others[plain(text)]
        return int(plain(text) in self._ones) if self.wanted else binary(text)

    def read(self, row: int, text: str) -> int | None:
        value = self.level(text)
        self._unmatched.pop(plain(text), None)
        shown = text.strip()[:50]
        if len(self.seen) < MOST_SHOWN:
            self.seen[shown] = value
            self._places.setdefault(shown, len(self._places))
        if value is None:
            self._total += 1
            if len(self._faults) < limits.ERRORS_LISTED:
                message = f"{shown!r} is not 0 or 1, yes or no, true or false."
                self._faults.append(Fault(message, row=row, column=self.column))
        return value

    def place(self, text: str) -> int:
        """Among the values seen."""
        return self._places.get(text.strip()[:50], MOST_SHOWN)

    def values(self) -> list[ValueRead]:
        return [
            ValueRead(column=self.column, value=text, level=str(level), count=count)
            for (text, level), count in zip(self.seen.items(), self.counts, strict=False)
        ]

    def notices(self) -> Iterator[Notice]:
        zeros = {plain(text): repr(text) for text, level in self.seen.items() if level == 0}
        if self.wanted and len(zeros) > 1 and not self.is_survival:
            yield Notice(
                "values_folded",
                column=self.column,
                values=Listing(sorted(zeros.values())),
                role=self.role,
            )

    def require_understood(self) -> None:
        values = f"Column {self.column!r} holds {listing(sorted(map(repr, self.seen)), 20)}."
        option = f"{self.role}_value"
        if self.is_survival:
            self._require_every_ending_named(values)
        if self._total:
            message = Sentence(
                "{values} Say which means {role} = 1 with {option}; any other then means 0.",
                values=values,
                role=self.role,
                option=Option(f"`{option}`"),
            )
            raise InvalidInput(message, self._faults, self._total)
        for value in self._unmatched.values() if self.seen else ():
            raise InvalidInput.at(option, f"No row has {value!r}. {values}")

    def _require_every_ending_named(self, values: str) -> None:
        """A third value may be a competing event, which as censoring would raise the risk."""
        seen = {plain(text): level for text, level in self.seen.items()}
        for value in (each for each, level in self._others.items() if level and each not in seen):
            raise InvalidInput.at("competing_value", f"No row has {value!r}. {values}")
        rest = [text for text, level in seen.items() if not level]
        unnamed = [text for text in rest if text not in self._others and binary(text) != 0]
        if unnamed and len(rest) > 1:
            raise InvalidInput.at(
                "competing_value",
                Sentence(
                    "{values} Say what each is: the event with {@outcome_value}, an event that "
                    "rules it out with {@competing_value}, and the end of follow-up with "
                    "{@censored_value}.",
                    values=values,
                ),
            )


class Stratifier:
    """Numbers the combinations of covariates, whatever their letter case."""

    def __init__(self, columns: Sequence[str]) -> None:
        self._columns = columns
        self._numbers: dict[tuple[str, ...], int] = {}
        self._spellings: dict[tuple[int, str], str] = {}

    def read(self, values: Sequence[str]) -> int:
        keys = tuple(map(plain, values))
        for place, (key, value) in enumerate(zip(keys, values, strict=True)):
            # The least spelling names the stratum, so that the rows' order does not.
            spelling = " ".join(value.split())
            self._spellings[place, key] = min(spelling, self._spellings.get((place, key), spelling))
        number = self._numbers.setdefault(keys, len(self._numbers))
        if number >= limits.STRATA:
            raise InvalidInput.at(
                "covariate_column",
                f"The covariates make over {limits.STRATA:,} strata. Group a number such as age "
                "into bands.",
            )
        return number

    def in_order(self, cells: NDArray[np.int64]) -> tuple[list[str], NDArray[np.int64]]:
        """The names of the strata that have people, sorted, and the cells renumbered to match."""
        if not self._columns:
            return [], cells
        present = set(np.unique(stratum_of(cells)).tolist())
        kept = sorted(keys for keys, number in self._numbers.items() if number in present)
        renumbered = np.zeros(len(self._numbers), dtype=np.int64)
        renumbered[[self._numbers[keys] for keys in kept]] = range(len(kept))
        return [self._name(keys) for keys in kept], in_stratum(cells, renumbered[stratum_of(cells)])

    def _name(self, keys: tuple[str, ...]) -> str:
        values = [self._spellings[place, key] for place, key in enumerate(keys)]
        pairs = [f"{column}={value}" for column, value in zip(self._columns, values, strict=True)]
        name = values[0] if len(values) == 1 else ", ".join(pairs)
        if len(name) > limits.NAME_LENGTH or re.search(r"[\x00-\x1f\x7f]", name):
            raise InvalidInput.at(
                "covariate_column",
                f"A stratum's name is up to {limits.NAME_LENGTH} printable characters.",
            )
        return name
