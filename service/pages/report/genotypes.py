"""Hardy–Weinberg equilibrium, for a confounder whose levels are genotypes."""

import re
from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel

from core.cells import outcome_of
from core.diagnostics.description import HardyWeinberg, hardy_weinberg
from service.pages.report.participants import Rows
from service.studies import zygosity
from service.studies.calls import CallMap
from service.studies.study import Study

_IN_WORDS = "absent", "heterozygous", "homozygous"


class Equilibrium(BaseModel):
    """`genotypes` and their `people` are in the order of no copy, one and two."""

    name: str
    genotypes: list[str]
    people: list[float]
    test: HardyWeinberg


def equilibrium(study: Study, tested: Rows) -> Equilibrium | None:
    """Of the rows' one column, among those without the outcome; for a quantity, among all."""
    [z], interpreters = tested.columns, study.spec.interpreters()
    mapping = (interpreters.get(z.name) or interpreters[None]).mapping
    rows = tested if study.continuous else tested.of(outcome_of(tested.cell) == 0)
    if (copies := copies_of(z.name, z.categories, mapping)) is None or not len(rows.cell):
        return None
    own = np.array(copies)[rows.columns[0].values.astype(np.int64)]
    return Equilibrium(
        name=z.name,
        genotypes=[z.categories[copies.index(n)] for n in range(3)],
        people=np.bincount(own, rows.count, minlength=3).tolist(),
        test=hardy_weinberg(own, rows.count, rows.weight),
    )


def copies_of(name: str, levels: Sequence[str], mapping: CallMap) -> list[int] | None:
    """Each level's copies of one allele, if the levels are a site's three genotypes.

    0, 1 and 2 might be grades, so they count only with a genotype coding or an rs number.
    """
    if len(levels) != 3:
        return None
    if mapping.coding == "genotype":
        return [0, 1, 2]
    if sorted(levels) == ["0", "1", "2"]:
        is_site = re.search(r"\brs\d+", f"{name} {mapping.marker}", re.IGNORECASE)
        return [int(level) for level in levels] if is_site else None
    if set(worded := [zygosity.of_level(level) for level in levels]) == set(_IN_WORDS):
        return [_IN_WORDS.index(str(each)) for each in worded]
    # In AA, Aa and aa, only the case tells the alleles apart.
    one_letter = len(set("".join(levels).lower())) == 1
    pairs = [list(level) if one_letter else zygosity.alleles(level) for level in levels]
    alleles = list(dict.fromkeys(allele for pair in pairs for allele in pair))
    if len(alleles) != 2 or any(len(pair) != 2 for pair in pairs):
        return None
    copies = [pair.count(alleles[1]) for pair in pairs]
    return copies if sorted(copies) == [0, 1, 2] else None
