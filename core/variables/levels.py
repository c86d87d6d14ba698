"""A tested variable with a few levels. A result is its level's index."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from core.checks.comparison import Figure, Looser
from core.cohort.people import People
from core.diagnostics.results import describe_levels, unseen_level_notices
from core.estimate import Estimate
from core.inference.coefficients import Term, why_no_ratio
from core.inference.two_phase import Fitted
from core.intervals.by_level import too_thin
from core.models.completion import Completion, Factor
from core.models.features import Features
from core.models.ridge import Ridge, fit_ridge
from core.notices import Notice
from core.sampling.sample import Results
from core.tables import ARMS, Floats, Ints
from core.variables.protocol import MOST_LEARNED_FROM, Imputation


@dataclass(frozen=True)
class Levels:
    reported: Sequence[str]

    def learn(self, people: People, results: Results) -> Imputation:
        features, used = Features(people), results.thinned(MOST_LEARNED_FROM)
        x = features.of(used.who, used.undrawn)
        # The levels found, and if that is only one, another that may yet be.
        levels = np.unique(results.z).astype(np.int64)
        levels = levels if len(levels) > 1 else np.array([0, max(levels[0], 1)])
        models, cases = [], []
        for level in levels[:-1]:
            rest = used.z >= level
            is_level = (used.z[rest] == level).astype(np.float64)
            models.append(fit_ridge(x[:, rest], is_level, True, features.scale, features.family))
            cases.append(used.who[rest])
        return ContinuationRatio(models, cases, levels.tolist())

    def column_of(self, z: Floats) -> Floats:
        return z

    def level_of(self, z: Floats) -> Floats:
        return z

    def levels(self, fitted: Fitted) -> Iterator[tuple[str, Notice | None]]:
        return named_levels(fitted, self.reported, fitted.results.z)

    def terms(self, fitted: Fitted, name: str) -> Iterator[Term]:
        rows, names = fitted.z.rows, tuple(self.reported)
        for level, own in list(enumerate(names))[1:]:
            reason = why_no_ratio(fitted, fitted.results.z, level, names)
            term = own if "=" in own else f"{name} = {own}"
            yield Term(term, None if reason else rows[level] - rows[0], reason=reason)

    def report(self, fitted: Fitted, found: Estimate, whole: bool) -> Estimate:
        people, names = fitted.people, fitted.design.names
        table = np.zeros((people.strata, 4, len(self.reported)))
        masses = [people.by_cell(mass * people.weight) for mass in fitted.z.mass]
        table[..., list(fitted.z.rows)] = np.stack(masses, axis=-1)
        levels = describe_levels(names, table / table.sum())
        if not (people.outcome.is_risk and people.outcome.is_observed):
            levels = [replace(each, risk_treated=None, risk_untreated=None) for each in levels]
        counts = np.bincount(fitted.results.z.astype(np.int64), minlength=len(self.reported))
        unseen = unseen_level_notices(names, counts[None, None].astype(np.float64))
        return replace(found, levels=levels).noting(remarks=unseen)

    def figures(self, found: Estimate) -> Iterator[Figure]:
        return iter(())

    def looser(self, fitted: Fitted) -> Iterator[Looser]:
        return iter(())


@dataclass(frozen=True)
class ContinuationRatio:
    """A logistic model for each level but the last, given that Z is no earlier level.

    `cases` are the people that each learned from, and `levels` those in play.
    """

    models: list[Ridge]
    cases: list[Ints]
    levels: list[int]

    def complete(self, people: People, results: Results) -> Completion:
        predicted = _shares(list(map(Features(people).times_left_out, self.models, self.cases)))
        mass = predicted.copy()
        mass[:, results.who] = results.z == np.array(self.levels)[:, None]
        return Factor(mass, predicted, self.levels)

    def distribution(self, people: People, coefficients: Sequence[Floats]) -> Completion:
        mass = _shares(list(map(Features(people).times, coefficients)))
        return Factor(mass, mass, self.levels)


def _shares(log_odds: list[Floats]) -> Floats:
    mass = np.ones((len(log_odds) + 1, len(log_odds[0])))
    for level, eta in enumerate(log_odds):
        mass[level] = mass[-1] * expit(eta)
        mass[-1] *= expit(-eta)
    return mass


def named_levels(
    fitted: Fitted, names: Sequence[str], z: Floats
) -> Iterator[tuple[str, Notice | None]]:
    """Each with the reason why it can have no figures. `z` is each result's level."""
    group = fitted.people.group[fitted.results.who]
    for level, name in enumerate(names):
        counts = np.bincount(group[z == level], minlength=4).astype(np.float64)
        yield (
            name,
            too_thin(name, counts, fitted.question.arms) or _without_events(fitted, level, name),
        )


def _without_events(fitted: Fitted, level: int, name: str) -> Notice | None:
    """A risk of 0 or 1 has no variance, so its interval would be a point."""
    people, having = fitted.people, fitted.z.having(level)
    assert having is not None
    by_group = people.by_cell((fitted.z.mass * having).sum(axis=0)).sum(axis=0)
    by_group = by_group.reshape(2, 2)[:, : fitted.question.arms]
    if not people.outcome.is_risk or by_group.min() >= 1:
        return None
    return Notice("part.one_outcome", level=name, arm=ARMS[int(by_group.min(axis=0).argmin())])
