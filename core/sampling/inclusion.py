"""Inclusion probabilities, by replaying the record as a multi-state model of each person.

With p the probability that a wave gave a free person,

    free_w = 1 − Σ_{v<w} drawn_v × P(still held at w | drawn in v) − unavailable_w
    drawn_w = free_w × p_w
    π = Σ_w drawn_w × P(answered | drawn in w) × P(usable | answered)

Every probability but p is a response probability. An answer belongs to the last wave that drew its
sample. Results that no wave drew are outside all of this. The estimate weighs by 1/π, as Horvitz
and Thompson (1952) do.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from core.cohort.people import People
from core.diagnostics.positivity import FEW_RESULTS
from core.notices import Notice
from core.sampling import response
from core.sampling.record import Record, State, Wave
from core.tables import Bools, Floats, Ints, ratio

# Of the probability that even losses would have left, and the share of the cohort that matters.
# Tuning constants; `benchmarks.untidy` holds the first.
NEAR_ZERO, REAL_SHARE = 0.1, 0.02
_TINY, _HALVINGS = 1e-9, 50


@dataclass(frozen=True)
class Inclusion:
    """Each person's probability of a drawn result, of being held, at the lab, and free.

    `out_of_reach` marks those whom losses leave an inclusion probability near zero.
    `not_yet_sampled` marks those who joined later and still have none, though they may yet.
    """

    result: Floats
    held: Floats
    at_lab: Floats
    free: Floats
    out_of_reach: Bools
    not_yet_sampled: Bools

    @property
    def committed(self) -> Floats:
        return self.result + self.at_lab

    def of(self, who: Ints) -> "Inclusion":
        return Inclusion(*(getattr(self, each.name)[who] for each in fields(self)))


@dataclass
class _Picks:
    """A wave that has released some of its picks, and the probability of being one of those."""

    number: int
    who: Ints
    drawn: Floats
    is_released: Bools
    released: Floats


class _Chain:
    """Each person's probability of each state, from wave to wave.

    Waves by group draw in one random order: each person has a uniform number, and a wave takes its
    cell's free people below a threshold. Whoever is freed, or joins, below the thresholds so far
    is therefore drawn next. So each probability has a second row, given a number above them.
    """

    def __init__(self, people: People, record: Record, eligible: Bools) -> None:
        self.people, self.eligible = people, eligible
        self.held, self.unavailable = np.zeros((2, 2, len(people)))
        # People who have always shared a cell are of one kind, and have one highest threshold.
        self.kind, self.passed = np.zeros(len(people), dtype=np.int64), np.zeros(1)
        self.is_unavailable, self.ever_released = np.zeros((2, len(people)), bool)
        for event in record.events:
            self.ever_released[event.who] |= event.kind in ("cancelled", "available")
        self.releasing: list[_Picks] = []

    @property
    def free(self) -> Floats:
        return np.asarray(np.maximum(1 - self.held - self.unavailable, 0))

    def advance(self, state: State, present: Bools | bool) -> None:
        """Take in what has happened since the last wave."""
        for picks in self.releasing:
            is_released = ~state.held[picks.who] | (state.wave[picks.who] != picks.number)
            if (is_released != picks.is_released).any():
                released = picks.drawn * response.probability(self.people, picks.who, is_released)
                self.held += picks.released - released
                picks.is_released, picks.released = is_released, released
        idle = self.eligible & ~state.held & present
        before, now = self.is_unavailable, idle & ~state.free
        if (before != now).any():
            self.unavailable *= self._probability(before, now)
            self.unavailable += self.free * present * self._probability(idle & ~(before & now), now)
            self.is_unavailable = now

    def draw(self, number: int, wave: Wave, probability: Floats) -> Floats:
        """The probability of being drawn in this wave."""
        drawn = self.free * probability
        if wave.cell is not None:
            # The absent are in a cell of their own, so that no threshold passes them.
            cell = wave.cell if wave.present is None else (wave.cell + 1) * wave.present
            drawn[0], drawn[1] = self._in_order(wave.drawn, cell, probability > 0), 0
        self.held += drawn
        if self.ever_released[wave.drawn].any():
            none = np.zeros(len(wave.drawn), dtype=np.bool_)
            self.releasing.append(_Picks(number, wave.drawn, drawn, none, np.array(0.0)))
        return np.asarray(drawn[0])

    def _probability(self, at_risk: Bools, happened: Bools) -> Floats:
        return response.probability(self.people, np.flatnonzero(at_risk), happened[at_risk])

    def _in_order(self, who: Ints, cell: Ints, offered: Bools) -> Floats:
        """Each cell's threshold is that at which the probabilities sum to the number drawn."""
        cells = int(cell.max()) + 1
        pairs = self.kind * cells + cell
        kinds = np.flatnonzero(sizes := np.bincount(pairs))
        self.kind = (np.cumsum(sizes > 0) - 1)[pairs]
        passed, own_cell = self.passed[kinds // cells], kinds % cells
        free, free_if_above = self.free * offered
        above = np.minimum((1 - passed)[self.kind] * free_if_above, free)
        parts = np.array([free - above, above])
        totals = np.array([np.bincount(self.kind, each * self.eligible) for each in parts])
        taken, low, high = np.bincount(cell[who], minlength=cells), np.zeros(cells), np.ones(cells)

        def shares(threshold: Floats) -> Floats:
            own = threshold[own_cell]
            return np.clip([ratio(own, passed), ratio(own - passed, 1 - passed)], 0, 1)

        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            enough = np.bincount(own_cell, (totals * shares(middle)).sum(axis=0), cells) >= taken
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        reached = np.bincount(self.kind, offered) > 0
        self.passed = np.maximum(passed, low[own_cell] * reached)
        return np.asarray((parts * shares(low)[:, self.kind]).sum(axis=0))


def replay(people: People, record: Record, with_result: Ints) -> Inclusion:
    """`with_result` are the people whose answer is usable."""
    now, usable = record.now(), np.zeros(len(people), dtype=np.bool_)
    usable[with_result] = True
    answers = [
        now.answered[wave.drawn] & (now.wave[wave.drawn] == number)
        for number, wave in enumerate(record.waves, 1)
    ]
    returned = [wave.drawn[own] for wave, own in zip(record.waves, answers, strict=True)]
    if_answered = response.probabilities(
        people, [response.RiskSet(who, usable[who]) for who in returned]
    )
    chain, waiting = _Chain(people, record, ~usable | (now.wave > 0)), now.at_lab
    result, at_lab, with_even_losses, offered = np.zeros((4, len(people)))
    for index, (state, wave) in enumerate(record.replay()):
        chain.advance(state, True if wave is None or wave.present is None else wave.present)
        if wave is None:
            break
        probability, rest = wave.probability(), wave.drawn[~answers[index]]
        offered += probability
        returned_share = usable[returned[index]].sum() / max(len(wave.drawn), 1)
        with_even_losses += (1 - chain.held[0]) * probability * returned_share
        drawn = chain.draw(index + 1, wave, probability)
        answered = drawn * response.probability(people, wave.drawn, answers[index])
        result += answered * next(if_answered)
        pending = waiting[rest] & (now.wave[rest] == index + 1)
        at_lab += (drawn - answered) * response.probability(people, rest, pending)
    with_even_losses *= ratio(result.sum(), with_even_losses.sum())
    out_of_reach = (result <= NEAR_ZERO * with_even_losses) & (offered > 0) & ~usable
    # Until someone has a chance of a result, newcomers are behind nobody.
    behind = (record.entry() > 0) & (result == 0) & ~usable & (result + at_lab).any()
    not_yet_sampled = behind & (now.free | waiting)
    out_of_reach = (out_of_reach | behind) & ~not_yet_sampled
    # A model of losses overshoots in its tails, and one person would then stand for thousands.
    result = np.where(
        out_of_reach | not_yet_sampled, result, np.maximum(result, NEAR_ZERO * with_even_losses)
    )
    # Whoever is in fact free can be drawn, however unlikely the models find that.
    free = np.maximum(chain.free[0], _TINY * now.free)
    return Inclusion(result, chain.held[0].clip(0, 1), at_lab, free, out_of_reach, not_yet_sampled)


def taken_as_random(people: People, who: Ints, drawn: Bools) -> Bools:
    """By group: it has undrawn results, and too few drawn ones to stand for the rest."""
    undrawn, others = (np.bincount(people.group[who[m]], minlength=4) for m in (~drawn, drawn))
    return np.asarray((undrawn > 0) & (others < FEW_RESULTS))


def with_undrawn(people: People, probability: Floats, who: Ints, drawn: Bools) -> Floats:
    """A result that no wave drew stands for its own person alone.

    If it was known before the first wave, it then biases nothing. That takes a few drawn results
    in the group; until then all are taken as a random sample.
    """
    cells = people.by_cell()
    tested = np.bincount(people.cell[who], minlength=cells.size).reshape(-1, 4).astype(np.float64)
    probability = np.minimum(probability, 1)
    probability[who[~drawn]] = 1
    as_random = taken_as_random(people, who, drawn)[people.group]
    probability[as_random] = ratio(tested.sum(axis=0), cells.sum(axis=0))[people.group[as_random]]
    probability[(tested == cells).ravel()[people.cell]] = 1
    # Where no wave has reached, the prediction is all there is. It is trusted like one result.
    reached = probability > NEAR_ZERO / len(people)
    return np.where(reached, probability, 1 / cells.ravel()[people.cell])


def positivity_notices(people: People, out_of_reach: Bools) -> Iterator[Notice]:
    """No weight can make the tested stand for people of whom next to none can have a result."""
    share = float(np.average(out_of_reach, weights=people.weight))
    if share < REAL_SHARE or out_of_reach.all():
        return
    # The columns have mean 0 and variance 1, so this is each one's correlation with being so.
    marks = (out_of_reach - out_of_reach.mean()) / out_of_reach.std()
    correlations = np.abs(people.columns[: len(people.names)] @ marks) / len(people)
    column = people.names[int(correlations.argmax())] if correlations.max(initial=0) > 0.3 else None
    yield Notice("uneven_availability.by_person", share=share, column=column)
