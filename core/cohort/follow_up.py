"""How long each person was followed, and the estimates that need no model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from core.notices import Notice
from core.tables import ARMS, Bools, Floats, Ints, ratio

# A horizon is usable while each arm keeps this many people. `benchmarks.alarms` holds it.
FEW_FOLLOWED = 20
# Tuning constants, held by `benchmarks.misfit`.
EVENTS_PER_PERIOD, MOST_PERIODS = 100, 4


@dataclass(frozen=True)
class FollowUp:
    """Cut at the `horizon`. `cause` is 0 if censored, 1 for the event and 2 for a competing one."""

    time: Floats
    cause: Ints
    horizon: float
    _risk_sets: dict[str, list["RiskSets"]] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    @classmethod
    def cut(cls, time: Floats, cause: Ints, horizon: float) -> "FollowUp":
        """An event at the horizon counts."""
        return cls(np.minimum(time, horizon), np.where(time <= horizon, cause, 0), horizon)

    def of(self, who: Ints | Bools | slice) -> "FollowUp":
        return FollowUp(self.time[who], self.cause[who], self.horizon)

    def causes_between(self, start: float, end: float) -> Ints:
        """Of the events after `start`, up to and at `end`."""
        return self.cause * ((self.time > start) & (self.time <= end))

    def risk_sets(self, strata: Sequence[slice], start: float, end: float) -> list["RiskSets"]:
        """At the times of any such event. They are kept, since every fit needs them."""
        if (key := repr((strata, start, end))) not in self._risk_sets:
            event = self.causes_between(start, end) > 0
            self._risk_sets[key] = [RiskSets(each, self.time, event) for each in strata]
        return self._risk_sets[key]

    def cuts(self) -> tuple[float, ...]:
        """The times that part follow-up into periods with equally many events."""
        if not len(times := self.time[self.cause == 1]):
            return ()
        periods = min(max(len(times) // EVENTS_PER_PERIOD, 2), MOST_PERIODS)
        cuts = np.unique(np.quantile(times, np.arange(1, periods) / periods))
        return tuple(cuts[cuts < times.max()].tolist())

    def cumulative_incidence(self, weight: Floats, at: Floats) -> Floats:
        """Aalen and Johansen's estimate, which with one cause is 1 − Kaplan and Meier's."""
        times, (hazard, other) = self._hazards(weight)
        surviving = np.r_[1.0, np.cumprod(1 - hazard - other)[:-1]]
        risk = np.r_[0.0, (surviving * hazard).cumsum()]
        return np.asarray(risk[np.searchsorted(times, at, side="right")])

    def influence(self, weight: Floats) -> Floats:
        """Each person's, on that estimate at the horizon: its derivative by their log weight."""
        times, (hazard, other) = self._hazards(weight)
        place, total = np.searchsorted(times, self.time), hazard + other
        at_risk = np.bincount(place, weight)[::-1].cumsum()[::-1]
        surviving = np.r_[1.0, np.cumprod(1 - total)[:-1]]
        risk = (surviving * hazard).cumsum()
        # The event adds to the risk now, and an event of either cause takes from that to come.
        adds, takes = surviving / at_risk, ratio(risk[-1] - risk, 1 - total) / at_risk
        own = (self.cause == 1) * adds[place] - (self.cause > 0) * takes[place]
        return np.asarray(weight * (own - (adds * hazard - takes * total).cumsum()[place]))

    def shortfall(self, weight: Floats) -> float:
        """What Breslow's exp(−h) in place of 1 − h takes from the risk. Large steps h make it."""
        _, (hazard, other) = self._hazards(weight)
        total = np.maximum(hazard + other, 1e-12)
        risk = np.exp(total - total.cumsum()) * -np.expm1(-total) @ (hazard / total)
        return float(self.cumulative_incidence(weight, np.array(self.horizon)) - risk)

    def cumulative_hazard(self, weight: Floats) -> Floats:
        """Nelson and Aalen's estimate, at each person's own time."""
        times, (hazard, _) = self._hazards(weight)
        return np.asarray(hazard.cumsum()[np.searchsorted(times, self.time)])

    def at_risk(self, at: Floats) -> Ints:
        return len(self.time) - np.searchsorted(np.sort(self.time), at)

    def usable_horizon(self) -> float:
        """The last time that enough of these people are followed to."""
        return float(np.sort(self.time)[-min(FEW_FOLLOWED, len(self.time))])

    def notices(self, treated: Bools) -> Iterator[Notice]:
        """Few people at the horizon are no doubt if the others have all had an event."""
        for arm, own in zip(ARMS, (self.of(~treated), self.of(treated)), strict=True):
            followed = int((own.time >= self.horizon).sum())
            if followed < min(FEW_FOLLOWED, own.lost.sum()):
                facts = {
                    "people": followed,
                    "horizon": self.horizon,
                    "usable": own.usable_horizon(),
                }
                yield Notice("few_followed.survival", arm=arm, **facts)
                return

    @property
    def lost(self) -> Bools:
        """Censored before the horizon."""
        return np.asarray((self.cause == 0) & (self.time < self.horizon))

    def _hazards(self, weight: Floats) -> tuple[Floats, Floats]:
        times, place = np.unique(self.time, return_inverse=True)
        at_risk = np.bincount(place, weight)[::-1].cumsum()[::-1]
        events = [np.bincount(place, weight * (self.cause == each)) for each in (1, 2)]
        return times, np.array(events) / at_risk


class RiskSets:
    """One stratum's distinct event `times`, and who is at risk at each."""

    def __init__(self, people: slice, time: Floats, event: Bools) -> None:
        self.people, self.times = people, np.unique(time[people][event[people]])
        # For each person, how many of the times they were at risk at.
        self.passed = np.searchsorted(self.times, time[people], side="right")

    def at_each(self, figure: Floats) -> Floats:
        """A figure of the stratum's people, summed over those last at risk at each time."""
        return np.bincount(self.passed, figure, len(self.times) + 1)[1:].astype(np.float64)

    def sums(self, figure: Floats) -> Floats:
        """That figure, summed over each risk set."""
        return self.at_each(figure)[::-1].cumsum()[::-1]

    def latest(self, by_time: Floats) -> Floats:
        """For each person, the figure at the last time when they were at risk."""
        return np.asarray(np.r_[0.0, by_time][self.passed])
