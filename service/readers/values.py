"""Single values, as people and spreadsheets write them."""

import re
import unicodedata
from functools import lru_cache

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null"})
# An outcome or treatment must be known, so these are missing too.
UNKNOWN = MISSING | {".", "?", "unknown", "missing", "#value!", "#ref!", "#div/0!", "#name?"}
_TRUTHS = dict.fromkeys(("0", "no", "n", "false"), 0) | dict.fromkeys(("1", "yes", "y", "true"), 1)
_FORMULA = re.compile(r"'*[=+\-@]")


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """Equal for values that differ only in case, spacing, or a whole number's `.0`."""
    words = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    return re.sub(r"^(\d+)([.,]0+)?(e[+-]0+|e0)?$", r"\1", words)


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
