"""Answers that took a fit, kept for every replica.

One is good for as long as its basis stands: what it says of the study, and the code that gave it.
"""

import json
from functools import cache
from hashlib import blake2b
from importlib.metadata import version
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, select

import core
import service
from service.storage import bulk
from service.storage.tables import findings


def basis(state: Any) -> str:
    described = json.dumps([code_digest(), state], sort_keys=True)
    return blake2b(described.encode(), digest_size=16).hexdigest()


@cache
def code_digest() -> str:
    """Any change to the source or to the numerical libraries makes every stored answer stale."""
    digest = blake2b(f"{version('numpy')} {version('scipy')}".encode())
    for package in (core, service):
        for file in sorted(Path(package.__path__[0]).rglob("*.py")):
            digest.update(file.read_bytes())
    return digest.hexdigest()


def recall(tx: Connection, study: int, question: str, basis: str) -> str | None:
    mine = findings.c.study == study, findings.c.question == question, findings.c.basis == basis
    answer: str | None = tx.scalar(select(findings.c.answer).where(*mine))
    return answer


def remember(tx: Connection, study: int, question: str, basis: str, answer: str) -> None:
    """Only the latest answer to each question is kept."""
    bulk.put(tx, findings, [(study, question, basis, answer)])


def clear(tx: Connection, study: int) -> None:
    tx.execute(findings.delete().where(findings.c.study == study))
