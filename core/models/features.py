"""What predicts a person's Z, or the loss of their sample: the columns of a ridge model."""

import numpy as np

from core.cells import stratum_of
from core.cohort.people import People
from core.models.layout import CHUNK
from core.models.ridge import Ridge
from core.tables import Bools, Floats, Ints

# So many strata, and as many of the leading confounders and proxies, may interact with the group.
MOST_BY_GROUP = 25
# A skewed column's far tail would otherwise decide its slope.
FARTHEST = 3.0

_CONTRASTS = np.array([[1, 1, 1, 1], [-1, 1, -1, 1], [-1, -1, 1, 1], [1, -1, -1, 1]]) / 2
# Prior standard deviations, for log odds. A measure's are half these, in its standard deviations.
# Tuning constants, held by `benchmarks.people`.
_GROUP_SCALES = 10.0, 1.5, 1.5, 0.4
_SCALES = {
    "undrawn": 2.0,
    "stratum": 0.3,
    "adjusted": 0.25,
    "proxy": 0.3,
    "stratum by group": 0.2,
    "adjusted by group": 0.05,
    "proxy by group": 0.1,
}


class Features:
    """The model's columns: the groups, strata, confounders and proxies, and those by group."""

    def __init__(self, people: People) -> None:
        self.people, adjusted = people, people.adjusted
        self._strata = people.strata if people.strata > 1 else 0
        self._apart = min(self._strata, MOST_BY_GROUP)
        places = np.arange(len(people.columns))
        self._varying = np.r_[places[:adjusted][:MOST_BY_GROUP], places[adjusted:][:MOST_BY_GROUP]]
        sizes = {
            "undrawn": 1,
            "stratum": self._strata,
            "adjusted": adjusted,
            "proxy": len(places) - adjusted,
            "stratum by group": 3 * self._apart,
            "adjusted by group": 3 * int((self._varying < adjusted).sum()),
            "proxy by group": 3 * int((self._varying >= adjusted).sum()),
        }
        counts = list(sizes.values())
        self.scale = np.r_[_GROUP_SCALES, np.repeat([_SCALES[name] for name in sizes], counts)]
        self.family = np.r_[[0] * 4, np.repeat(np.arange(len(sizes)), counts)]

    def interactions(self, model: Ridge) -> float:
        """The effective degrees of freedom that strata and confounders take, group by group."""
        families = [list(_SCALES).index(name) for name in ("stratum by group", "adjusted by group")]
        return float(model.freedom[: len(self.family)][np.isin(self.family, families)].sum())

    def of(self, who: Ints, undrawn: Bools) -> Floats:
        """Those whom no wave drew may differ, and have a column that says so."""
        people = self.people
        groups = _CONTRASTS[:, people.group[who]]
        columns = np.clip(people.columns[:, who], -FARTHEST, FARTHEST)
        strata = np.arange(self._strata)[:, None] == stratum_of(people.cell[who])
        by_group = np.vstack([strata[: self._apart], columns[self._varying]])[:, None] * groups[1:]
        return np.vstack([groups, undrawn, strata, columns, by_group.reshape(-1, len(who))])

    def times_left_out(self, model: Ridge, cases: Ints) -> Floats:
        """Everyone's linear predictor, the model's own `cases` each being left out of theirs."""
        eta = self.times(model.coefficients)
        eta[cases] = model.left_out
        return eta

    def times(self, coefficients: Floats) -> Floats:
        """Everyone's linear predictor, without building their columns."""
        people = self.people
        groups, _, by_stratum, shared, rest = np.split(
            coefficients, np.cumsum([4, 1, self._strata, len(people.columns)])
        )
        by_group = rest.reshape(-1, 3) @ _CONTRASTS[1:]
        by_cell = np.tile(groups @ _CONTRASTS, (people.strata, 1))
        by_cell[: self._strata] += by_stratum[:, None]
        by_cell[: self._apart] += by_group[: self._apart]
        slopes = np.tile(shared[:, None], 4)
        slopes[self._varying] += by_group[self._apart :]
        eta: Floats = by_cell.ravel()[people.cell]
        for run in people.runs:
            for start in range(run.start, run.stop, CHUNK):
                part = slice(start, min(start + CHUNK, run.stop))
                columns = np.clip(people.columns[:, part], -FARTHEST, FARTHEST)
                eta[part] += slopes[:, people.group[start]] @ columns
        return eta
