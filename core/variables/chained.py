"""The imputation model for a panel: a chain of logistic models, and a few draws for each person.

Each marker is predicted from what is known of the person and from the markers before it, so that
the draws keep their correlation. A marker that failed in a tested sample is drawn in the same way.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from core.cohort.people import People
from core.models.completion import Additive, Completion, Regressors, Singles
from core.models.features import Features
from core.models.ridge import Ridge, fit_ridge
from core.planning.posterior import SEED
from core.sampling.sample import Results
from core.tables import Floats, Ints

if TYPE_CHECKING:
    from core.variables.panel import Panel

# A bound on time.
MOST_LEARNED_FROM = 3000
# Prior standard deviations of log odds ratios: at least with treatment and with the outcome; with
# both; with an earlier marker, and with that by outcome.
# Chosen by simulation, and held by `benchmarks.questions` and `benchmarks.untidy about_z`.
_LEAST_SCALE, _BOTH_SCALE, _MARKER_SCALES = 0.2, 0.07, (0.3, 0.12)


@dataclass(frozen=True)
class Link:
    """The model of a marker's being above `level`, given that it is not below.

    It learned from the `cases`, who had these values of the `earlier` indicators.
    """

    marker: int
    level: int
    model: Ridge
    cases: Ints
    earlier: Ints
    values: Floats

    def slopes(self, coefficients: Floats) -> Floats:
        """Of the earlier indicators: their own, and by outcome."""
        return coefficients[len(coefficients) - 2 * len(self.earlier) :].reshape(2, -1)


@dataclass(frozen=True)
class Chain:
    panel: "Panel"
    order: Sequence[int]
    links: Sequence[Link]

    @property
    def models(self) -> list[Ridge]:
        return [link.model for link in self.links]

    def distribution(self, people: People, coefficients: Sequence[Floats]) -> Completion:
        return self._drawn(people, coefficients, None)

    def complete(self, people: People, results: Results) -> Completion:
        return self._drawn(people, [each.coefficients for each in self.models], results)

    def _drawn(
        self, people: People, coefficients: Sequence[Floats], results: Results | None
    ) -> Completion:
        """The last value is a tested person's own."""
        rng, features, places = np.random.default_rng(SEED), Features(people), self.panel.places
        draws, contrast = self.panel.draws(len(people)), _by_outcome(people)
        terms = np.zeros(
            (max(each.stop for each in places), draws + 1, len(people)), dtype=np.float32
        )
        # Evenly spaced, so that a person's draws average to nearly their probability.
        spacing = (np.arange(draws + 1, dtype=np.float32) / draws)[:, None]
        for marker in self.order:
            z, above = np.zeros(terms.shape[1:], dtype=np.int8), list[Singles]()
            for link, own in zip(self.links, coefficients, strict=True):
                if link.marker == marker:
                    eta = _log_odds(link, own, features, contrast, terms, bool(results))
                    probability = 1 / (1 + np.exp(-eta.clip(-30, 30)))
                    uniform = rng.random(len(people)).astype(np.float32) + spacing
                    z += (z == link.level) & (uniform - np.floor(uniform) < probability)
                    above.append(above[-1] * probability if above else probability)
            if results:
                known = ~np.isnan(results.z[marker])
                z[-1, results.who[known]] = results.z[marker, known]
            levels = np.arange(1, len(self.panel.choices[marker]), dtype=np.int8)
            terms[places[marker]] = z == levels[:, None, None]
            if marker != self.panel.focus:
                at_level = (
                    -np.diff([each[:-1].mean(axis=0) for each in above], axis=0, append=0)
                    if above
                    else ()
                )
                for term, wanted in zip(terms[places[marker]], at_level, strict=False):
                    _centre(term[:-1], wanted)
        predicted = np.zeros(terms.shape[1:])
        predicted[:-1] = 1 / draws
        mass = predicted.copy()
        if results:
            mass[:, results.who] = np.eye(draws + 1)[-1, :, None]
        # The focus's terms are last, and act in each block apart.
        focus = self.panel.focus
        shared = len(terms) if focus is None else places[focus].start
        basis = terms[shared:].astype(np.float64)
        rows = () if focus is None else np.eye(len(basis) + 1)[:, 1:]
        return Draws(mass, predicted, basis, rows, additive=Additive(terms[:shared]))


class Draws(Regressors):
    """The basis has the focus's indicators, and the other markers' are additive."""

    additive: Additive

    def having(self, level: int) -> Floats:
        return np.asarray(self.basis[level - 1] if level else 1 - self.basis.sum(axis=0))

    def means(self, mass: Floats) -> Floats:
        everyone = slice(None)
        return np.vstack([self.collect(mass, everyone)[1:], self.additive.collect(mass, everyone)])

    def sums(self, mass: Floats) -> Floats:
        """Of each indicator, in the order of the panel's `places`."""
        of_focus = self.collect(mass, slice(None))[1:].sum(axis=1)
        return np.asarray(np.r_[self.additive.sums(mass), of_focus])


def learn(panel: "Panel", people: People, results: Results) -> Chain:
    features, places, used = Features(people), panel.places, results.thinned(MOST_LEARNED_FROM)
    x, who, z = features.of(used.who, used.undrawn), used.who, used.z
    scale, family = features.scale.copy(), features.family.copy()
    last = family.max()
    scale[1:4], family[1:3] = _group_scales(z, people.group[who]), (last + 1, last + 2)
    # The commonest first, since they say most of the others.
    order = np.argsort(-(z > 0).sum(axis=1), kind="stable").tolist()
    links, earlier, values = [], list[int](), np.zeros((0, len(who)))
    for marker in order:
        own, count = z[marker], len(earlier)
        columns = np.vstack([x, values, values * _by_outcome(people)[who]])
        prior = np.r_[scale, np.repeat(_MARKER_SCALES, count)]
        families = np.r_[family, np.repeat([last + 3, last + 4], count)]
        for level in range(int(np.nan_to_num(own).max())):
            rest = own >= level
            model = fit_ridge(columns[:, rest], 1.0 * (own[rest] > level), True, prior, families)
            links.append(
                Link(marker, level, model, who[rest], np.array(earlier, int), values[:, rest])
            )
        for level, term in enumerate(range(places[marker].start, places[marker].stop), 1):
            if (own == level).any():
                share = (own == level).sum() / (own >= 0).sum()
                values = np.vstack([values, np.where(np.isnan(own), share, own == level)])
                earlier.append(term)
    return Chain(panel, order, links)


def _group_scales(z: Floats, group: Ints) -> list[float]:
    """How large the markers' log odds ratios with treatment and outcome are, by their moments.

    A panel of idle markers is then shrunk hard, and one of many active markers is not.
    """
    scales = []
    for side in (group % 2 == 1, group >= 2):
        cells = (
            np.array(
                [[(has & own).sum(axis=1) for has in (z > 0, z == 0)] for own in (side, ~side)]
            )
            + 0.5
        )
        log_odds = np.log(cells[:, 0] / cells[:, 1])
        squares, variance = (log_odds[0] - log_odds[1]) ** 2, (1 / cells).sum(axis=(0, 1))
        excess = np.average(np.minimum(squares - variance, 1), weights=1 / (variance + 0.1) ** 2)
        scales.append(math.sqrt(max(excess, _LEAST_SCALE**2)))
    return [*scales, _BOTH_SCALE]


def _centre(drawn: Singles, probability: Floats) -> None:
    """Move each person's draws to average to their probability, keeping the variance in all.

    A few draws of a rare marker are noisy, and a result's weight would multiply that noise.
    """
    drawn -= drawn.mean(axis=0)
    if spread := float((drawn**2).mean()):
        drawn *= np.sqrt((probability * (1 - probability)).mean() / spread)
    drawn += probability


def _by_outcome(people: People) -> Floats:
    return np.where(people.group >= 2, 0.5, -0.5)


def _log_odds(
    link: Link,
    coefficients: Floats,
    features: Features,
    contrast: Floats,
    terms: Singles,
    left_out: bool,
) -> Singles:
    base, slopes = features.times(coefficients[: len(features.scale)]), link.slopes(coefficients)
    if left_out:
        own, by_outcome = slopes @ link.values
        base[link.cases] = link.model.left_out - own - by_outcome * contrast[link.cases]
    weights = np.zeros((2, len(terms)), dtype=np.float32)
    weights[:, link.earlier] = slopes
    eta = np.empty(terms.shape[1:], dtype=np.float32)
    # People are in order of their cell, so those of one outcome come in a few long runs.
    ends = [0, *(np.flatnonzero(np.diff(contrast)) + 1).tolist(), len(contrast)]
    for start, stop in pairwise(ends):
        combined = weights[0] + weights[1] * np.float32(contrast[start])
        eta[:, start:stop] = combined @ terms[..., start:stop].transpose(1, 0, 2)
    eta += base.astype(np.float32)
    return eta
