"""Batches that look more like a misreading than like a lab's results."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from core.notices import Listing, Notice
from core.tables import Floats
from service.readers.numbers import suspect_codes
from service.readers.records import Call
from service.storage import ledger
from service.storage.ledger import Entry
from service.storage.tables import FAILED
from service.storage.waves import Order
from service.studies.calls import Interpreter
from service.studies.study import Study
from service.studies.zygosity import alleles, of_level

SIZEABLE = 20
# Shares are far apart at this odds ratio, if that is also this many standard errors.
FAR_ODDS, FAR_ERRORS = 4.0, 4.0


def of_results(
    study: Study, earlier: Floats, entries: list[Entry], blind: bool
) -> Iterator[Notice]:
    batch = np.zeros_like(earlier)
    new = (each._replace(previous=None) for each in entries if each.kind in ("result", "retest"))
    ledger.apply(batch, new)
    if batch.sum() >= SIZEABLE and not batch[..., :FAILED].any():
        yield Notice("only_failures", tests=batch.sum())
    kept = [each.measure for each in entries if each.measure and study.spec.measure]
    measures = [float(each.lstrip("<>")) for each in kept]
    if (codes := suspect_codes(np.array(measures))) and (codes[0] < 0 or len(measures) > 9):
        yield Notice("suspect_code", value=codes[0])
    # Waves differ in their groups, which a lab's key must not learn of.
    groups = (0, 1) if blind else (0,)
    before, now = (np.atleast_2d(each[..., :FAILED].sum(axis=groups)) for each in (earlier, batch))
    if shift := _shift(before, now):
        level, share, expected = shift
        yield Notice(
            "shares_changed", share=share, level=study.names.levels[level], expected=expected
        )


def against_orders(
    study: Study, orders: list[Order], entries: list[Entry], blind: bool
) -> Iterator[Notice]:
    """Without sample ids, only the numbers can show a slip, or a wave that is entered twice."""
    if not orders:
        return
    gained: Counter[int] = Counter()
    for (cell, _), change in ledger.changes(entries).items():
        gained[cell] += change
    out = Counter({order.cell: order.outstanding for order in orders})
    if blind:  # a lab's key must not learn how a wave is allocated
        if gained.total() > out.total():
            yield Notice("more_than_ordered.in_all", results=gained.total(), out=out.total())
    elif excess := [
        Notice("part.excess", results=gained[cell], group=study.group(cell), out=out[cell])
        for cell in sorted(gained - out)
    ]:
        yield Notice("more_than_ordered", excess=Listing(excess))


def _shift(before: Floats, now: Floats) -> tuple[int, float, float] | None:
    """The level that differs most, with its share and that expected of a batch of these groups."""
    known = before.sum(axis=1) > 0
    before, now = before[known], now[known]
    if min(before.sum(), now.sum()) < SIZEABLE:
        return None
    old, new = before.sum(axis=1, keepdims=True), now.sum(axis=1, keepdims=True)
    expected, found = (new * before / old).sum(axis=0), now.sum(axis=0)
    pooled = (before + now) / (old + new)
    errors = np.sqrt((pooled * (1 - pooled) * new * (1 + new / old)).sum(axis=0))
    odds = [np.log((each + 0.5) / (new.sum() - each + 0.5)) for each in (found, expected)]
    gaps = np.abs(found - expected)
    far = (gaps > FAR_ERRORS * errors + 0.5) & (np.abs(odds[0] - odds[1]) > np.log(FAR_ODDS))
    level = int(np.argmax(gaps * far))
    return (level, found[level] / new.sum(), expected[level] / new.sum()) if far.any() else None


def of_genotypes(calls: Sequence[Call], interpreter: Interpreter) -> Iterator[Notice]:
    """Both homozygotes and no heterozygote is what one allele of each pair looks like."""
    said = Counter((call.spellings[0], call.zygosity) for call in calls if call.spellings)
    kinds: Counter[str] = Counter()
    for (text, stated), count in said.items():
        if interpreter.level([text], stated) != FAILED:
            kinds[interpreter.state(text, stated) or _kind(text, interpreter)] += count
    mixed = kinds.keys() & {"heterozygous", "present", "unknown"}
    if len(kinds) > 1 and not mixed and kinds.total() >= SIZEABLE:
        yield Notice("no_heterozygotes", calls=kinds.total())


def _kind(text: str, interpreter: Interpreter) -> str:
    """For a homozygote, its allele."""
    level = interpreter.level([text])
    name = text if level is None else interpreter.levels[level]
    if sorted(interpreter.levels) == ["0", "1", "2"]:
        return "heterozygous" if name == "1" else name
    if interpreter.mapping.coding == "genotype" and level is not None:
        return ("absent", "heterozygous", "homozygous")[level]
    for each in (name, text):
        parts = alleles(each)
        if len(parts) == 2 or (each != name and re.fullmatch("[acgt]", parts[0])):
            return "heterozygous" if len(set(parts)) == 2 else parts[0]
    return (len(interpreter.levels) == 3 and of_level(name)) or "unknown"
