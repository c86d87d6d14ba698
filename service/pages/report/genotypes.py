"""Hardy–Weinberg equilibrium, for a confounder whose levels are genotypes."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
from pydantic import BaseModel

from core.cells import outcome_of
from core.cohort.columns import Covariate
from core.diagnostics.description import HardyWeinberg, hardy_weinberg
from core.tables import Bools, Ints
from service.pages.report.participants import Rows
from service.readers.sites import Site
from service.studies import zygosity
from service.studies.calls import CallMap
from service.studies.study import Study

_IN_WORDS = "absent", "heterozygous", "homozygous"
_SEX = r"(?i:sex|gender|male|wom[ae]n)"
_OF_SEX = re.compile(rf"{_SEX}[^=,]*=[^,]+|=(?i:[mf]|(fe)?male|(wo)?m[ae]n)(?=,|$)")
# Where so many heterozygotes are expected, none turn up less than once in 100.
_NOT_BY_CHANCE = 5


class Equilibrium(BaseModel):
    """`genotypes` and their `people` are in the order of no copy, one and two."""

    name: str
    genotypes: list[str]
    people: list[float]
    test: HardyWeinberg
    in_women: bool = False


def equilibrium(study: Study, tested: Rows) -> Equilibrium | None:
    """Of the rows' first column, among those without the outcome; for a quantity, among all."""
    z, interpreters = tested.columns[0], study.spec.interpreters()
    mapping = (interpreters.get(z.name) or interpreters[None]).mapping
    if (copies := copies_of(z.name, z.categories, mapping)) is None:
        return None
    site = Site.of(mapping.marker or z.name)
    on_x = bool(site and site.chrom == "x")
    men = _men(tested, np.array(copies)[z.values.astype(np.int64)], on_x)
    if (site and site.chrom in ("y", "mt")) or (on_x and men is None):
        return None
    rows = tested if men is None else tested.of(~men)
    rows = rows if study.continuous else rows.of(outcome_of(rows.cell) == 0)
    if not len(rows.cell):
        return None
    own = np.array(copies)[rows.columns[0].values.astype(np.int64)]
    return Equilibrium(
        name=z.name,
        genotypes=[z.categories[copies.index(n)] for n in range(3)],
        people=np.bincount(own, rows.count, minlength=3).tolist(),
        test=hardy_weinberg(own, rows.count, rows.weight),
        in_women=men is not None,
    )


def _men(rows: Rows, copies: Ints, on_x: bool) -> Bools | None:
    """They have one X. However sex is coded, they are those among whom none is heterozygous."""
    frequency = np.average(copies, weights=rows.count) / 2
    for sex in (sex for column in rows.columns[1:] for sex in _sexes(column)):
        expected = 2 * frequency * (1 - frequency) * rows.count[sex].sum()
        only_others = (copies[~sex] == 1).any() and not (copies[sex] == 1).any()
        if only_others and (on_x or expected >= _NOT_BY_CHANCE):
            return sex
    return None


def _sexes(column: Covariate) -> Iterator[Bools]:
    """The people with each value, if it is a column of sex or strata that hold one."""
    if not column.categories:
        values = np.unique(column.values) if re.search(_SEX, column.name) else ()
        yield from (column.values == each for each in values if len(values) <= 3)
        return
    named = (f"{column.name}={each}" for each in column.categories)
    sexes = [found and found[0].rpartition("=")[2] for found in map(_OF_SEX.search, named)]
    for sex in set(sexes) - {None}:
        yield np.isin(column.values, [at for at, each in enumerate(sexes) if each == sex])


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
