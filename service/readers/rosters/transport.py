"""A SAS transport file may hold several tables. ReadStat would read on from one into the next."""

import mmap
import re
from itertools import pairwise
from pathlib import Path

from core.tables import listing
from service.errors import InvalidInput
from service.readers.tables.header import Header
from service.readers.tables.table import Lacking
from service.readers.values import plain

# The layout is that of SAS's technical paper TS-140, and of its sequel for version 8.
_RECORD, _VARIABLE = 80, 140
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8) +HEADER RECORD!{7}")


def keep_one_member(path: Path, lacking: Lacking, wanted: str | None) -> str | None:
    """That which is `wanted`, or else has the columns. It gives its name, if there was a choice."""
    with path.open("r+b") as file, mmap.mmap(file.fileno(), 0) as data:
        starts = [each.start() for each in _MEMBER.finditer(data) if not each.start() % _RECORD]
        if len(starts) < 2:
            return None
        members = {}
        for start, end in pairwise([*starts, len(data)]):
            name, header = _described(data[start : min(end, start + 10_000 * _VARIABLE)])
            members[name] = header, start, end
        fitting = [
            name
            for name, (header, *_) in members.items()
            if (plain(name) == plain(wanted) if wanted else not lacking(header))
        ]
        if len(fitting) != 1:
            choices = listing(list(map(repr, fitting or members)))
            raise InvalidInput.at(
                "sheet", f"The file holds several tables. Choose one of {choices}."
            )
        _, start, end = members[fitting[0]]
        data.move(starts[0], start, end - start)
        file.truncate(starts[0] + end - start)
    return fitting[0]


def _described(member: bytes) -> tuple[str, Header]:
    def text(start: int, length: int) -> str:
        return member[start : start + length].decode("latin-1").strip(" \0")

    is_long, count = text(24, 2) == "V8", text(4 * _RECORD + 54, 4)
    offset, length = (88, 32) if is_long else (8, 8)
    places = range(int(count) if count.isdecimal() else 0)
    names = [text(5 * _RECORD + at * _VARIABLE + offset, length) for at in places]
    return text(2 * _RECORD + 8, length), Header(names)
