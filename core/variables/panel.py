"""A panel: markers that enter the models additively.

A result has a row for each marker, with its level's index or NaN where it failed. The `focus` also
interacts with treatment, and its levels are those reported.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress, pairwise

import numpy as np

from core.checks import modifiers
from core.checks.comparison import Figure, Looser
from core.cohort.people import People
from core.design import Adjustment
from core.diagnostics.positivity import FEW_RESULTS
from core.diagnostics.results import COMMON_FAILURE_RATE
from core.estimate import Estimate, MarkerEffect
from core.inference.by_level import z_effect
from core.inference.coefficients import Term, why_no_ratio
from core.inference.full_data import SIGNS, FullData, Linearised
from core.inference.two_phase import Fitted
from core.intervals.by_level import LevelEffects
from core.intervals.effects import Effect
from core.models.fit import Part
from core.notices import Listing, Notice
from core.sampling.sample import Results
from core.tables import Floats
from core.variables import chained
from core.variables.collinear import collinear_markers
from core.variables.levels import named_levels
from core.variables.protocol import Imputation

# Bounds on time: each person's draws in a small and in a large cohort.
DRAWS, FEWER_DRAWS, LARGE = 8, 4, 30_000


@dataclass(frozen=True)
class Panel:
    """Each marker has its `choices` of level. `focus` is a place among them."""

    names: tuple[str, ...]
    choices: tuple[tuple[str, ...], ...]
    focus: int | None = None

    @property
    def reported(self) -> Sequence[str]:
        return () if self.focus is None else self.choices[self.focus]

    @property
    def places(self) -> list[slice]:
        """Each marker's indicators, one for each level but the first. The focus's come last."""
        order = sorted(range(len(self.names)), key=lambda marker: marker == self.focus)
        ends = np.cumsum([0, *(len(self.choices[marker]) - 1 for marker in order)]).tolist()
        places = dict(zip(order, (slice(*pair) for pair in pairwise(ends)), strict=True))
        return [places[marker] for marker in range(len(order))]

    def draws(self, people: int) -> int:
        return (DRAWS if people <= LARGE else FEWER_DRAWS) * (1 if self.focus is None else 2)

    def learn(self, people: People, results: Results) -> Imputation:
        return chained.learn(self, people, results)

    def column_of(self, z: Floats) -> Floats:
        return np.zeros(z.shape[-1])

    def level_of(self, z: Floats) -> Floats | None:
        return None if self.focus is None else z[self.focus]

    def levels(self, fitted: Fitted) -> Iterator[tuple[str, Notice | None]]:
        return named_levels(fitted, self.reported, fitted.results.z[self.focus or 0])

    def terms(self, fitted: Fitted, name: str) -> Iterator[Term]:
        collinear, rows = self._collinear(fitted), fitted.z.rows
        for marker, (place, names) in enumerate(zip(self.places, self.choices, strict=True)):
            for level in range(1, len(names)):
                term = f"{self.names[marker]} = {names[level]}"
                reason = why_no_ratio(fitted, fitted.results.z[marker], level, names)
                reason = reason or collinear.get(marker)
                if marker == self.focus:
                    yield Term(term, rows[level] - rows[0], reason=reason)
                else:
                    yield Term(term, additive=place.start + level - 1, reason=reason)

    def _collinear(self, fitted: Fitted) -> dict[int, Notice]:
        """The treatment is one more marker, after the last."""
        z = np.vstack([fitted.results.z, fitted.people.treated[fitted.results.who]])
        return collinear_markers((*self.names, "treatment"), (*map(len, self.choices), 2), z)

    def report(self, fitted: Fitted, found: Estimate, whole: bool) -> Estimate:
        z, collinear = fitted.results.z, self._collinear(fitted)
        levels = found.by_level
        if self.focus is not None and (reason := collinear.get(self.focus)):
            levels = [
                LevelEffects(e.level, e.effect, e.interaction, reason=reason)
                if e.interaction or e.z_effect
                else e
                for e in levels
            ]
        markers = list(self._by_marker(fitted, levels, collinear)) if whole else []
        found = replace(found, by_level=levels, by_marker=markers)
        return found.noting(self._doubts(z, collinear), self._remarks(z))

    def figures(self, found: Estimate) -> Iterator[Figure]:
        for each in found.by_marker:
            if each.z_effect and (place := self._additive.get(each.name)):
                yield Figure(Notice("figure.marker", name=each.name), partial(_marker, place))

    def looser(self, fitted: Fitted) -> Iterator[Looser]:
        """Without a treatment, a marker has nothing to modify that a setting could allow for."""
        return modifiers.of_markers(fitted, self._additive if fitted.question.arms > 1 else {})

    @property
    def _additive(self) -> dict[str, slice]:
        pairs = enumerate(zip(self.names, self.places, strict=True))
        return dict(pair for marker, pair in pairs if marker != self.focus)

    def _by_marker(
        self, fitted: Fitted, of_focus: list[LevelEffects], collinear: dict[int, Notice]
    ) -> Iterator[MarkerEffect]:
        """Each marker's last level against its first, the other markers staying as they are."""
        people, draws = fitted.people, fitted.z
        assert isinstance(draws, chained.Draws)
        corrected = fitted.correction.added_to(draws).mass
        shares = draws.sums(corrected * people.weight) / people.weight.sum()
        cases = draws.mass * (people.group >= 2)
        carriers = np.array([draws.sums(each) for each in (draws.mass - cases, cases)])
        outcomes = np.bincount(people.group // 2, minlength=2)
        for marker, place in enumerate(self.places):
            z, names = fitted.results.z[marker], self.choices[marker]
            counts = [int((z == level).sum()) for level in (0, len(names) - 1)]
            own = np.clip([1 - shares[place].sum(), shares[place.stop - 1]], 0, 1)
            by_outcome = outcomes - carriers[:, place].sum(axis=1), carriers[:, place.stop - 1]
            fewest, effect, reason = np.min(by_outcome, axis=1), None, collinear.get(marker)
            if (results := min(counts)) < FEW_RESULTS:
                level = names[0 if counts[0] < counts[1] else -1]
                reason = Notice("part.thin_marker", level=level, results=results, least=FEW_RESULTS)
            elif fewest.min() < 1 and people.outcome.is_risk:
                reason = Notice("part.one_outcome_marker", level=names[-int(fewest.argmin())])
            elif marker == self.focus:
                effect, reason = of_focus[-1].z_effect, of_focus[-1].reason
            elif not reason:
                effect = _marker_effect(fitted, place, own)
            failed = int(np.isnan(z).sum())
            yield MarkerEffect(self.names[marker], float(own[1]), counts[1], failed, effect, reason)

    def _doubts(self, z: Floats, collinear: dict[int, Notice]) -> Iterator[Notice]:
        """Markers that decide treatment, or that often failed: no result corrects for those."""
        if reason := collinear.get(len(self.names)):
            yield Notice("separation.markers", markers=reason.facts["markers"])
        if (often := np.isnan(z).mean(axis=1) >= COMMON_FAILURE_RATE).any():
            yield Notice("many_failures.markers", markers=Listing([*compress(self.names, often)]))

    def _remarks(self, z: Floats) -> Iterator[Notice]:
        if any(never := [not (each > 0).any() for each in z]):
            yield Notice("unseen_level.markers", markers=Listing([*compress(self.names, never)]))
        yield Notice("one_at_a_time", markers=len(self.names))


def _parts(place: slice, full: FullData) -> list[Part]:
    """Everyone at a marker's last level, less everyone at its first."""
    rows = np.eye(place.stop - place.start + 1)[[-1, 0], 1:]
    worlds = (full.z.with_additive(place, row) for row in rows)
    return [
        Part(s, full.outcome.mean(None, z), None, z) for s, z in zip(SIGNS, worlds, strict=True)
    ]


def _marker(place: slice, full: FullData, adjustment: Adjustment) -> Linearised:
    return full.cached(f"marker {place}", lambda: full.standardised(_parts(place, full)))


def _marker_effect(fitted: Fitted, place: slice, shares: Floats) -> Effect:
    full, parts = fitted.full, _parts(place, fitted.full)
    figure, mass = (
        full.cached(f"marker {place}", lambda: full.standardised(parts)),
        full.outcome.mass,
    )
    # The two risks only shape the interval, so the commoner level's can do without its correction.
    common = int(shares.argmax())
    risk = float(np.vdot(mass, parts[1 - common].mean) / mass.sum())
    return z_effect(fitted, figure, risk + (np.arange(2) - common) * figure.value, shares)
