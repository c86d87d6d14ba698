"""A roster's options, and the columns of numbers or categories that they name."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

from core.cohort.columns import Kind, Role
from service.errors import InvalidInput
from service.readers.records import Vocabulary
from service.readers.rosters.covariates import CovariateColumn
from service.readers.rosters.roles import COMPETING
from service.readers.tables.header import ID_COLUMNS, ROW_NUMBERS, Header, TableOptions, column_key
from service.readers.values import UNKNOWN, plain
from service.wording.voices import Sentence

OUTCOME_COLUMNS = ("outcome", "y")
TREATMENT_COLUMNS = ("treatment", "t", "treated", "exposure")
COLUMN_OPTIONS = "adjust_column", "proxy_column", "category_column", "spline_column"

OutcomeType = Literal["binary", "continuous", "survival"]
Quantity = Literal["outcome", "time", "weight"]

_NO_ROLE = Sentence(
    ("must also be named as an adjust_column or a proxy_column", "must be a covariate or a proxy")
)
_TAKEN = "is the id, outcome, time, treatment or result"
_CURES: dict[Quantity, str] = {
    "outcome": "A continuous outcome is a plain number",
    "time": "Give how long each person was followed, not a date",
    "weight": "A weight is a plain number",
}


class Ids(Protocol):
    """Ids that can be recognised and counted, though not listed."""

    def __contains__(self, sample_id: object, /) -> bool: ...
    def __len__(self) -> int: ...


@dataclass(frozen=True)
class RosterOptions(TableOptions):
    outcome_column: str | None = None
    treatment_column: str | None = None
    outcome_value: Sequence[str] = ()
    treatment_value: Sequence[str] = ()
    outcome_type: OutcomeType = "binary"
    competing_value: Sequence[str] = ()
    censored_value: Sequence[str] = ()
    time_column: str | None = None
    weight_column: str | None = None
    covariate_column: Sequence[str] = ()
    adjust_column: Sequence[str] = ()
    proxy_column: Sequence[str] = ()
    category_column: Sequence[str] = ()
    spline_column: Sequence[str] = ()
    missing_value: Sequence[str] = ()
    result_column: Sequence[str] = ()
    unavailable_column: str | None = None
    skip_bad_rows: bool = False
    words: Sequence[Vocabulary] = ()  # for each result column
    withdrawn: Ids = ()  # ids whose rows are not read at all

    @property
    def numbers_rows(self) -> bool:
        return column_key(self.id_column or "") == column_key(ROW_NUMBERS)

    @property
    def other_endings(self) -> dict[str, int] | None:
        if self.outcome_type != "survival":
            return None
        return dict.fromkeys(self.censored_value, 0) | dict.fromkeys(
            self.competing_value, COMPETING
        )

    def coded_missing(self, header: Header, at: int) -> frozenset[str]:
        """The codes for one column. `age=99` is for that column alone, if there is one so named."""
        codes = set()
        for given in self.missing_value:
            name, _, code = given.rpartition("=")
            places = header.matches(name.strip()) if name.strip() else []
            if not places or at in places:
                codes.add(plain(code if places else given))
        return frozenset(codes)

    def lacking(self, header: Header) -> list[str]:
        """The options whose columns a possible header lacks."""
        found = {
            "id_column": self.numbers_rows or header.has(self.id_column, ID_COLUMNS),
            "outcome_column": header.has(self.outcome_column, OUTCOME_COLUMNS),
            "treatment_column": header.has(self.treatment_column, TREATMENT_COLUMNS),
        }
        for option in ("covariate_column", *COLUMN_OPTIONS, "result_column"):
            found[option] = all(map(header.has, getattr(self, option)))
        for option in ("time_column", "weight_column", "unavailable_column"):
            found[option] = not getattr(self, option) or header.has(getattr(self, option))
        return [option for option, there in found.items() if not there]

    def quantities(self, header: Header) -> dict[Quantity, tuple[int, CovariateColumn]]:
        """The columns that must hold a number for everyone, with their places in a row."""
        places: dict[Quantity, int | None] = {
            "outcome": None,
            "time": header.find(self.time_column),
            "weight": header.find(self.weight_column),
        }
        if self.outcome_type == "continuous":
            places["outcome"] = header.index(self.outcome_column, OUTCOME_COLUMNS)
        return {
            name: (at, self._column(header, at, "adjust", "number", _CURES[name]))
            for name, at in places.items()
            if at is not None
        }

    def covariates(self, header: Header, reserved: set[int]) -> list[tuple[int, CovariateColumn]]:
        """With their places in a row. A column that is named twice counts once."""
        adjusted, proxies, categories, splines = (
            {header.index(name): None for name in getattr(self, option)}
            for option in COLUMN_OPTIONS
        )
        reserved = reserved | {header.index(name) for name in self.result_column}
        for option, wrong, cause in (
            ("adjust_column", adjusted.keys() & {*reserved, header.find(self.time_column)}, _TAKEN),
            ("proxy_column", proxies.keys() & reserved, _TAKEN),
            ("proxy_column", proxies.keys() & adjusted, "is adjusted for, and so predicts Z too"),
            (
                "spline_column",
                splines.keys() & categories,
                Sentence("is also a {@category_column}"),
            ),
            ("category_column", categories.keys() - adjusted - proxies.keys(), _NO_ROLE),
            ("spline_column", splines.keys() - adjusted - proxies.keys(), _NO_ROLE),
        ):
            for index in wrong:
                raise InvalidInput.at(
                    option,
                    Sentence("Column {name!r} {cause}.", name=header.names[index], cause=cause),
                )
        roles: dict[int, Role] = dict.fromkeys(adjusted, "adjust")
        roles.update(dict.fromkeys(proxies, "proxy"))
        kinds: dict[int, Kind] = dict.fromkeys(categories, "category")
        kinds.update(dict.fromkeys(splines, "spline"))
        return [(at, self._column(header, at, role, kinds.get(at))) for at, role in roles.items()]

    def _column(
        self, header: Header, at: int, role: Role, kind: Kind | None, cure: str = ""
    ) -> CovariateColumn:
        missing = UNKNOWN | self.coded_missing(header, at)
        return CovariateColumn(header.names[at], role, kind, missing, cure)
