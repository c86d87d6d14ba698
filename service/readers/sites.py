"""A marker that is given by its place in the genome."""

import re
from functools import lru_cache
from typing import NamedTuple, Self

_MARKER = re.compile(r"([^:]+):(\d{1,12})(?::([^:]+):(.+))?", re.ASCII)
_NUMBERED = {"23": "x", "24": "y", "m": "mt", "12920": "mt"}


class Site(NamedTuple):
    chrom: str
    pos: int
    ref: str | None = None
    alt: str | None = None

    @classmethod
    def of(cls, marker: str | None) -> Self | None:
        """From chrom:pos, or chrom:pos:ref:alt."""
        if not (match := _MARKER.fullmatch(marker or "")):
            return None
        ref, alt = (each and each.upper() for each in match.groups()[2:])
        return cls(chromosome(match[1]), int(match[2]), ref, alt)


@lru_cache(maxsize=4096)
def chromosome(name: str) -> str:
    """The same for 7, chr7 and RefSeq's NC_000007.14."""
    name = re.sub(r"^chr|^nc_0*(\d+)(\.\d+)?$", r"\1", name.lower())
    return _NUMBERED.get(name, name)


def change(pos: int, ref: str, alt: str) -> tuple[int, str, str]:
    """A variant without the bases around it, which programs pad it with in different ways."""
    ref, alt = ref.upper().strip("-"), alt.upper().strip("-")
    while ref and alt and ref[-1] == alt[-1]:
        ref, alt = ref[:-1], alt[:-1]
    while ref and alt and ref[0] == alt[0]:
        pos, ref, alt = pos + 1, ref[1:], alt[1:]
    return pos, ref, alt
