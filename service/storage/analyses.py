"""A study's further analyses. Each is another roster for some of its people."""

from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, select

from service.storage import blocks, bulk, findings
from service.storage.tables import analyses


@dataclass(frozen=True)
class AnalysisRow:
    name: str
    at: datetime
    actor: str
    labels: dict[str, Any]
    roster: dict[str, Any]

    @property
    def owner(self) -> str:
        """Of its roster's arrays."""
        return blocks.of_analysis(self.name)


def put(tx: Connection, study: int, row: AnalysisRow, arrays: blocks.Packed | None = None) -> None:
    """In place of any that has its name. Without `arrays`, those stay."""
    bulk.put(tx, analyses, [(study, *asdict(row).values())])
    if arrays is not None:
        blocks.replace(tx, study, row.owner, arrays)


def remove(tx: Connection, study: int, name: str) -> bool:
    """False if there was none."""
    blocks.replace(tx, study, blocks.of_analysis(name), {})
    findings.clear(tx, study)
    gone = tx.execute(analyses.delete().where(analyses.c.study == study, analyses.c.name == name))
    return bool(gone.rowcount)


def listed(tx: Connection, study: int) -> dict[str, AnalysisRow]:
    """In order of name."""
    rows = tx.execute(select(*list(analyses.c)[1:]).where(analyses.c.study == study))
    return {row.name: AnalysisRow(*row) for row in sorted(rows, key=lambda row: row.name)}
