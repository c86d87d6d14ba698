"""The FILTER values of VCF and MAF."""

from functools import lru_cache

from service.readers.values import plain

# RefCall is DeepVariant's confident reference call, and the last three are imputation servers'.
PASSING = frozenset({"", ".", "0", "pass", "refcall", "genotyped", "genotyped_only", "imputed"})


@lru_cache(maxsize=1024)
def failing(filters: str, passing: frozenset[str]) -> str | None:
    """The cause of failure, if any of these filters is one."""
    names = [name.strip() for name in filters.replace(",", ";").split(";")]
    failed = [name for name in names if plain(name) not in PASSING | passing]
    return f"FILTER {';'.join(failed)[:80]}" if failed else None
