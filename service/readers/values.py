"""Single values, as people and spreadsheets write them."""

import re
import unicodedata
from functools import lru_cache
from string import ascii_lowercase

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null"})
SPREADSHEET_ERRORS = frozenset(
    {"#value!", "#ref!", "#div/0!", "#name?", "#num!", "#null!", "#spill!", "#calc!"}
)
# Codes that no one would use for a real value.
MISSING_CODES = frozenset(
    {
        *(f".{letter}" for letter in f"_{ascii_lowercase}"),  # SAS and Stata
        *("sysmis", "$sysmis"),  # SPSS
        *("[not available]", "[not applicable]", "[not evaluated]", "[unknown]"),  # cBioPortal
        *("[discrepancy]", "[pending]", "[completed]", "'--", "not reported"),  # and the GDC
        *("unk", "asku", "nask", "<na>", "n.a.", "\\n", "not available", "not known"),
    }
)
# For a column that must be known, such as the outcome.
UNKNOWN = MISSING | SPREADSHEET_ERRORS | MISSING_CODES | {".", "?", "--", "unknown", "missing"}
# PLINK's code and its like. Only in a column of codes: a quantity could have such a value.
MISSING_NUMBERS = frozenset({"-9", "-99", "-999", "-9999"})
_TRUTHS = dict.fromkeys(("0", "no", "n", "false"), 0) | dict.fromkeys(("1", "yes", "y", "true"), 1)
_ROUNDED = re.compile(r"\d([.,]\d+)?E\+(1[1-9]|[2-9]\d)")
ROUNDED_ID = (
    "A spreadsheet has made this id a rounded number or a date, and what it was is lost. Enter the "
    "ids again in a column formatted as text."
)
_FORMULA = re.compile(r"'*[=+\-@]")


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """Equal for values that differ only in case, spacing, or a whole number's `.0`."""
    words = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    if re.fullmatch("[.,]0+", words):
        return "0"
    return re.sub(r"^(-?\d+)([.,]0+)?(e[+-]0+|e0)?$", r"\1", words)


def binary(text: str) -> int | None:
    return _TRUTHS.get(plain(text))


def as_text(value: str) -> str:
    """A CSV cell that a spreadsheet will not run as a formula."""
    return f"'{value}" if _FORMULA.match(value) else value


def identifier(cell: str) -> str:
    """A sample id, without the marks that keep it text in a spreadsheet."""
    cell = cell.strip()
    if cell[:1] not in "'=":
        return cell
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1].strip()
    return cell[1:] if cell[:1] == "'" and _FORMULA.match(cell) else cell


def is_rounded(sample_id: str) -> bool:
    return bool(_ROUNDED.fullmatch(sample_id))
