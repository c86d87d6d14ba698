"""Each person's chance of having a result, from the waves' chances and what became of them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from core.overlap import FEW_RESULTS
from core.people.cohort import People
from core.tables import Bools, Floats, Ints, ratio


@dataclass(frozen=True)
class Wave:
    """`chance` is each person's of being drawn in it, if free. The rest are counts by group."""

    chance: Floats
    ordered: Floats
    reported: Floats  # with a result that counts
    at_lab: Floats
    cancelled: Floats


@dataclass(frozen=True)
class Chances:
    """For an available person: of having a result, of that or being at the lab, of being free."""

    reported: Floats
    committed: Floats
    free: Floats


def after(people: People, waves: Iterable[Wave]) -> Chances:
    """Within a wave and group, whose test fails, lags or is cancelled is taken to be chance."""
    reported, committed, free = np.zeros(len(people)), np.zeros(len(people)), np.ones(len(people))
    for wave in waves:
        drawn = free * wave.chance
        # A group that a wave happened to miss had its chance all the same.
        reported += drawn * _share(wave.reported, wave)[people.group]
        committed += drawn * _share(wave.reported + wave.at_lab, wave)[people.group]
        free -= drawn * (1 - _share(wave.cancelled, wave)[people.group])
    return Chances(reported, committed, free)


def of_a_result(
    people: People, chances: Chances, who: Ints, drawn: Bools, unavailable: Floats
) -> Floats:
    """The available stand in for the `unavailable` of their group.

    A result that no wave drew stands for its own person alone, so it biases nothing. That takes
    a few drawn results in the group; until then all its results are taken as a random sample.
    """

    def count(places: Ints) -> Floats:
        return np.bincount(people.group[places], minlength=4).astype(np.float64)

    sizes, tested, undrawn = people.by_cell().sum(axis=0), count(who), count(who[~drawn])
    chance = chances.reported * (1 - ratio(unavailable, sizes - undrawn))[people.group]
    chance[who[~drawn]] = 1
    as_random = (undrawn > 0) & (tested - undrawn < FEW_RESULTS)
    chance = np.where(as_random[people.group], ratio(tested, sizes)[people.group], chance)
    cells = people.by_cell().ravel()
    whole = np.bincount(people.cell[who], minlength=len(cells)) == cells
    chance = np.where(whole[people.cell], 1, np.minimum(chance, 1))
    # Where no wave has reached, the prediction is all there is. It is trusted like one result.
    return np.where(chance > 0, chance, 1 / cells[people.cell])


def _share(part: Floats, wave: Wave) -> Floats:
    return ratio(part, wave.ordered, float(part.sum() / wave.ordered.sum()))
