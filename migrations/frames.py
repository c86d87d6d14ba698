"""From frames to an index of people.

An export lists the people of a superseded roster, or of a further analysis, as a frame: by rank,
the hash of their id, and by id only where a rank is shared. So did schema 0008.
"""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]


class People:
    """Each person's rank. `id_of` gives the id of someone in the roster, in it or outside."""

    def __init__(self, ranks: Ints, listed: NDArray[np.bool_], id_of: Callable[[int], str]) -> None:
        self.ranks, self._listed, self._id_of = ranks, listed, id_of
        # Those whom only a frame has, if it gives their ids.
        self.named: dict[str, int] = {}

    def rows(self, ranks: Ints, tied: Mapping[str, int], shares: bool) -> Ints:
        """Each person's row in a frame, or −1. Whoever else it has joins the people.

        Several may have come to have a rank that the frame has once. A roster `shares` that row
        among them, and an analysis gives it to none, as 0.2.0 did.
        """
        by_rank = np.setdiff1d(np.arange(len(ranks)), list(tied.values())).astype(np.int64)
        by_rank = by_rank[np.argsort(ranks[by_rank])]
        rows = np.full(len(self.ranks), -1)
        if len(by_rank):
            at = np.searchsorted(ranks[by_rank], self.ranks).clip(max=len(by_rank) - 1)
            rows = np.where(ranks[by_rank[at]] == self.ranks, by_rank[at], -1)
        if not shares:
            listed = np.r_[self._listed, np.zeros(len(rows) - len(self._listed), bool)]
            claims, listed_claims = (
                np.bincount(rows + 1, each, len(ranks) + 1)[rows + 1] for each in (None, listed)
            )
            rows[(claims > 1) & ~(listed & (listed_claims == 1))] = -1
        sharing = np.isin(self.ranks[: len(self._listed)], ranks[list(tied.values())])
        known = self.named | {self._id_of(p): p for p in np.flatnonzero(sharing).tolist()}
        for sample_id in tied.keys() & known.keys():
            rows[known[sample_id]] = tied[sample_id]
        others = np.flatnonzero(np.bincount(rows + 1, minlength=len(ranks) + 1)[1:] == 0)
        for sample_id in tied.keys() - known.keys():
            self.named[sample_id] = len(rows) + int(np.searchsorted(others, tied[sample_id]))
        self.ranks = np.r_[self.ranks, ranks[others]]
        return np.concatenate([rows, others])
