"""A study's sample: who has a result, and how likely each person was to have one."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from core.cohort.people import People
from core.sampling import inclusion
from core.sampling.elsewhere import Elsewhere
from core.sampling.inclusion import Inclusion
from core.sampling.record import Record, State
from core.tables import Bools, Floats, Ints, inverse


@dataclass(frozen=True)
class Results:
    """The last axis of `z` goes with `who`; the tested variable says what its numbers mean.

    `drawn` marks the results that a wave chose. `probability` is everyone's inclusion probability.
    """

    who: Ints
    z: Floats
    drawn: Bools
    probability: Floats

    def thinned(self, most: int) -> "Results":
        """At most about so many, for a model that more would only slow down."""
        used = slice(None, None, len(self.who) // most + 1)
        return Results(self.who[used], self.z[..., used], self.drawn[used], self.probability)

    @property
    def undrawn(self) -> Bools:
        """If nobody was drawn, the undrawn are all there is to go by, and none is marked."""
        return np.asarray(~self.drawn & self.drawn.any())


@dataclass(frozen=True)
class Sample:
    """It is the same whatever is asked of it. Its arrays are over the study's cohort.

    `draw_probability` is that of being drawn and not cancelled, whatever became of the test.
    `as_random` marks the groups whose undrawn results are taken as a random sample, and `late`
    those whom a wave could not reach. Since the first, a share `lost_undrawn` of the undrawn has
    become unavailable.
    """

    state: State
    results: Results
    inclusion: Inclusion
    draw_probability: Floats
    as_random: Bools
    late: Bools
    lost_undrawn: float
    elsewhere: Elsewhere | None

    @classmethod
    def of(cls, cohort: People, record: Record, who: Ints, z: Floats, drawn: Bools) -> Self:
        """Losses are modelled on what the study's own roster knows of the `cohort`."""
        # In the people's own order, so that the order of reporting changes nothing.
        order = np.argsort(who)
        who, z, drawn = who[order], z[..., order], drawn[order]
        found, now = inclusion.replay(cohort, record, who), record.now()
        marked = np.zeros(len(cohort), dtype=np.bool_)
        for event in (each for each in record.events if each.after_wave):
            marked[event.who] |= event.kind == "unavailable"
        undrawn = (marked & now.unavailable)[now.wave == 0]
        return cls(
            now,
            Results(who, z, drawn, inclusion.with_undrawn(cohort, found.result, who, drawn)),
            found,
            inclusion.with_undrawn(cohort, found.held, who, drawn),
            inclusion.taken_as_random(cohort, who, drawn)[cohort.group],
            record.entry() > 0,
            undrawn.sum() / max(len(undrawn), 1),
            record.elsewhere,
        )

    @property
    def undrawn(self) -> Bools:
        """Who has a test that came by no known design."""
        return np.asarray(self.state.answered & (self.state.wave == 0))

    @property
    def tested_elsewhere(self) -> Bools:
        return np.asarray(self.state.answered & (self.state.wave == 1) & bool(self.elsewhere))

    def among(self, people: Ints) -> "Sample":
        """For some of the cohort, in this order. A known probability stays what it was."""
        results, place = self.results, inverse(self.results.who, len(self.late))
        who = np.flatnonzero(place[people] >= 0)
        kept = place[people[who]]
        return Sample(
            self.state.of(people),
            Results(who, results.z[..., kept], results.drawn[kept], results.probability[people]),
            self.inclusion.of(people),
            self.draw_probability[people],
            self.as_random[people],
            self.late[people],
            self.lost_undrawn,
            self.elsewhere and self.elsewhere.of(people),
        )
