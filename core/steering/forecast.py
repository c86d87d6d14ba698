"""How a study of people will go on: its variance at any budget, over draws from the posterior.

A posterior draw is a distribution of Z for each person. Its influence function φ comes from the
same models as an estimate's, on a subsample of the cohort. The variance then follows from the
inclusion probabilities that a policy would give, so no study needs to be simulated.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product

import numpy as np
from scipy.special import ndtr, ndtri, pdtrc, stdtrit

from core.advice import rule
from core.advice.decision import Outlook
from core.cells import cells_in
from core.design import Design, Policy, Tests
from core.diagnostics.positivity import FEW_RESULTS
from core.inference.full_data import FullData, Linearised
from core.inference.question import Question
from core.inference.two_phase import LOG_ODDS_VARIANCE, Fitted
from core.inference.variance import Inference, cohort_variance, conditional_variance, from_cohort
from core.models.completion import Completion
from core.plan import USUAL_PILOT
from core.planning.ladder import Ladder
from core.planning.posterior import SEED, draw_prior
from core.planning.prediction import Forecast
from core.policies import allocate
from core.steering import waves
from core.steering.proxy import given_proxy
from core.steering.variance_noise import variance_noise
from core.tables import Bools, Floats, ratio

# Bounds on time: the subsample's people, the posterior draws, and the budgets worked out.
THINNED = 2000
DRAWS = 24
SIZES = 60
# Model terms squared × values of Z × draws; past it the draws are cut to keep the time bounded.
MOST_WORK = 400_000
# Over √results: the standard deviation of the logarithm of a study's own variance estimate.
# A tuning constant, held by `benchmarks.people budgets`.
LOG_VARIANCE_NOISE = 3.0


@dataclass(frozen=True)
class PosteriorDraw:
    """For the estimand and the target's figure: the cohort's variance and each person's Var φ."""

    cohort: Floats  # (2,)
    variance: Floats  # (2, people)
    estimation_variance: Floats  # (2, people)


def _deviates(count: int) -> Floats:
    """Equally likely values of a standard normal, as a column."""
    return np.asarray(ndtri((np.arange(count) + 0.5) / count)[:, None])


class Forecaster:
    """`committed` is each person's probability of having a result or being at the lab.

    `placing` gives a wave by group its allocation.
    """

    def __init__(
        self,
        question: Question,
        tests: Tests,
        committed: Floats,
        fitted: Fitted | None,
        placing: Callable[[Design, Tests, int], Floats] = allocate,
    ) -> None:
        design, self.fitted, self._placing = question.design, fitted, placing
        self.so_far, self.tests = tests, tests.without_losses
        # A subsample has too few pairs of a cluster, so the whole cohort tells what they do.
        self._whole, apart = question, replace(question.people, cluster=None)
        self.people, self.kept, self.counts = apart.thinned(THINNED)
        self.design, self.question = design, replace(question, people=self.people, places=None)
        self.done, self.room = int(tests.committed.sum()), int(self.tests.room.sum())
        # Of each cell, the share that is tested or at the lab, and that ever can be.
        sizes, cell = design.cohort.sizes.ravel(), self.people.cell
        self.most = ratio(tests.obtainable.ravel(), sizes)[cell]
        self.committed = np.minimum(committed[self.kept], self.most)
        steps = np.geomspace(1, max(self.room, 1), SIZES).round()
        self.sizes = np.unique(np.r_[0, steps if self.room else 0])
        self.draws = self._calibrated([self._draw(z) for z in self._completions()])
        self._known: dict[Policy, Floats] = {}

    @cached_property
    def best_epsilon(self) -> float:
        return float(self._errors("nsp", 0)[-1])

    def forecast(self, policy: Policy, budget: int) -> Forecast:
        epsilon, errors = self._errors(policy, 0), self._errors(policy, 1)
        if self.design.aim.kind == "full_cohort":
            errors = errors / errors[-1]
        at_budget = self._at(epsilon, budget)
        return Forecast(self._needed(errors), at_budget if math.isfinite(at_budget) else None)

    def standard_error(self, size: int) -> float:
        """The estimand's, after so many more results."""
        return self._at(self._standard_errors, min(size, self.room))

    def tests_for(self, standard_error: float) -> int | None:
        return self._needed(self._standard_errors, standard_error)

    @cached_property
    def _standard_errors(self) -> Floats:
        cohort = np.array([draw.cohort[0] for draw in self.draws])[:, None]
        return np.asarray(np.sqrt((cohort + self._untested(self.design.policy)[0]).mean(axis=0)))

    def outlook(self, left: int) -> Outlook:
        design, tests = self.design, self.so_far
        guessed = self.fitted is None and design.guess is not None
        shown = self._shown_as_guessed() if guessed else self._shown_over_draws()
        shown[:, self._too_few()] = np.inf
        more = self._needed(np.quantile(shown, design.assurance, axis=0, method="higher"))
        if more == 0 and not tests.at_lab.any():
            more = max(self.done // 16, 1)
        if more is not None:
            more = tests.to_order(min(more, self.room))
        probabilities = (shown <= design.aim.goal).mean(axis=0)
        with_left = float(np.interp(left * tests.usable, self.sizes, probabilities))
        known = design.guess is not None or self.done >= 4 * FEW_RESULTS
        with_everyone = float(probabilities[-1])
        hopeless = rule.is_hopeless(design.aim, with_everyone, known, self._accuracy_without_z)
        return Outlook(more, with_left, with_everyone, tests.to_order(self.room), hopeless)

    def _shown_over_draws(self) -> Floats:
        """The accuracy that a study's interval shows, by equally likely case and size."""
        cohort = np.array([draw.cohort[1] for draw in self.draws])[:, None]
        untested = self._untested(self.design.policy)[1]
        noise = _deviates(15)[:, None] * self._log_variance_noise()
        variances = (cohort + untested * np.exp(noise)).reshape(-1, len(self.sizes))
        # Student's t is a little wider, by as much as the untested matter.
        share = ratio(untested - untested[:, -1:], cohort + untested).mean(axis=0)
        widening = 1 + 5 * share**2 / np.maximum(self.done + self.sizes, 1)
        return np.asarray(self._accuracy(variances) * widening)

    def _shown_as_guessed(self) -> Floats:
        """The same where one distribution of Z is taken as true, so that the noise is known."""
        design, (draw,), z = self.design, self.draws, next(self._completions())
        cohort, untested = draw.cohort[1], self._untested(design.policy)[1, 0]
        adaptive = design.policy == "adaptive"
        probabilities = self._by_person(draw) if adaptive else self._by_group(design.policy)

        def influence(mass: Floats) -> Floats:
            full = self.question.full_data(self.question.guessed(mass))
            return np.asarray(full.aimed_at(design).influence / self.counts)

        noise = variance_noise(self.people, self.counts, z.mass, influence, probabilities)
        if design.aim.kind == "full_cohort":
            variances = cohort + untested * np.exp(_deviates(75) * noise.of_ratio)
        else:
            variances = (cohort + untested) * np.exp(_deviates(75) * noise.of_total)
        freedom = ratio((cohort + untested) ** 2, noise.squared_terms, np.inf).clip(4, 1e9)
        widening = stdtrit(freedom, design.delta / 2) / ndtri(design.delta / 2)
        shown = self._accuracy(variances * widening**2)
        if self.question.is_about_z:
            # Such a figure also takes a few results of each level in each arm.
            expected = [
                probabilities @ (z.mass[level] * self.counts * (self.people.treated == arm))
                for level, arm in product((0, -1), range(self.question.arms))
            ]
            enough = pdtrc(FEW_RESULTS - 1, np.array(expected)).prod(axis=0)
            shown[np.random.default_rng(SEED).permutation(ndtr(_deviates(75))) > enough] = np.inf
        return shown

    def _accuracy(self, variances: Floats) -> Floats:
        """By the normal law. The last variance of each row is that with everyone tested."""
        half_width = -ndtri(self.design.delta / 2) * np.sqrt(variances)
        found = rule.Span(0.0, -half_width, half_width)
        return rule.accuracy(self.design.aim, found, lambda: 2 * half_width[..., -1:])

    def _log_variance_noise(self) -> Floats:
        """Once there are results, the draws already differ by much of this."""
        total = np.maximum(self.done + self.sizes, 1)
        fresh = 1 if self.fitted is None else (self.sizes + self.tests.at_lab.sum()) / total / 4
        return np.asarray(LOG_VARIANCE_NOISE * np.sqrt(fresh / total))

    def _accuracy_without_z(self) -> Floats:
        """For an estimand about Z the levels are taken as equally common, which suits it best."""
        full, half = self.question.without_z, np.full((2, len(self.people)), 0.5)
        if self.question.is_about_z:
            full = self.question.full_data(self.question.guessed(half))
        influence = full.aimed_at(self.design).influence
        variance = cohort_variance(self.people, full.z.mass, influence)
        return self._accuracy(np.array([variance * self._design_effect]))

    @cached_property
    def _design_effect(self) -> float:
        """Of the clusters on the squared interval, as for the effect without Z."""
        if (people := self._whole.people).cluster is None:
            return 1.0
        own = self._whole.without_z.effect(self.design.adjustment).influence[0]
        cohorts = people, replace(people, cluster=None)
        wide, narrow = (self._as_shown(from_cohort(each, 0, own)) for each in cohorts)
        return wide / narrow if narrow else 1.0

    def _as_shown(self, found: Inference) -> float:
        """The cohort's variance that would give its interval by the normal law."""
        if math.isinf(found.clusters):
            return found.cohort
        delta = self.design.delta
        return float(replace(found, untested=0).half_width(delta) / ndtri(delta / 2)) ** 2

    def _completions(self) -> Iterator[Completion]:
        """With results, the first is the prediction itself."""
        rng, people = np.random.default_rng(SEED), self.people
        if self.fitted is not None:
            imputation = self.fitted.imputation
            work = self.fitted.full.outcome.layout.size**2 * len(self.fitted.z.mass)
            fitted = [model.coefficients for model in imputation.models]
            yield imputation.distribution(people, fitted)
            for _ in range(min(max(MOST_WORK // work, 3), DRAWS) // 2):
                moves = [model.deviation(rng) for model in imputation.models]
                for move in (np.subtract, np.add):
                    yield imputation.distribution(people, list(map(move, fitted, moves)))
            return
        guess, proxy = self.design.guess, self.design.proxy
        for q in draw_prior(people.strata, 2, DRAWS, rng) if guess is None else [guess]:
            mass = np.ascontiguousarray(q.reshape(cells_in(people.strata), -1)[people.cell].T)
            if proxy:
                mass[1] = given_proxy(mass[1], proxy)
                mass[0] = 1 - mass[1]
            yield self.question.guessed(mass)

    def _figures(self, full: FullData) -> list[Linearised]:
        return [full.aimed_at(self.design, ratio) for ratio in (False, True)]

    def _draw(self, z: Completion) -> PosteriorDraw:
        full, counts = self.question.full_data(z), self.counts
        figures = self._figures(full)
        cohort = np.array([cohort_variance(self.people, z.mass, f.influence) for f in figures])
        variance = (
            np.array([conditional_variance(f.influence, z.mass) for f in figures]) / counts**2
        )
        of_ate = cohort_variance(self.people, z.mass, full.effect(self.design.adjustment).influence)
        own = self.question.estimation_variance(z, counts) / counts**2
        return PosteriorDraw(cohort, variance, own * ratio(cohort, np.array(of_ate), 1.0)[:, None])

    def _calibrated(self, draws: list[PosteriorDraw]) -> list[PosteriorDraw]:
        """Scaled so that the prediction's own draw has the variance that the estimate has."""
        if self.fitted is None:
            return [replace(each, cohort=each.cohort * self._design_effect) for each in draws]
        fitted, (centre, *others) = self.fitted, draws
        found = [fitted.assess(figure) for figure in self._figures(fitted.full)]
        odds = fitted.odds[self.kept] * self.counts
        expected = (
            centre.variance
            + LOG_ODDS_VARIANCE / len(fitted.results.who) * centre.estimation_variance
        ) @ odds
        by_cohort = ratio(np.array([*map(self._as_shown, found)]), centre.cohort, 1.0)
        by_tests = ratio(np.array([each.untested for each in found]), expected, 1.0)[:, None]
        # The cohort's part will move only by as much of Z as is still to be seen.
        unseen = math.sqrt(1 - len(fitted.results.who) / len(fitted.people))
        return [
            PosteriorDraw(
                by_cohort * (centre.cohort + unseen * (each.cohort - centre.cohort)),
                by_tests * each.variance,
                by_tests * each.estimation_variance,
            )
            for each in others
        ]

    def _untested(self, policy: Policy) -> Floats:
        """The variance from the untested, by figure, draw and size."""
        if policy in self._known:
            return self._known[policy]
        by_group = None if policy == "adaptive" else self._by_group(policy)
        found = []
        for draw in self.draws:
            probabilities = self._by_person(draw) if by_group is None else by_group
            odds = (1 / np.maximum(probabilities, 1e-9) - 1) * self.counts
            log_odds_variance = LOG_ODDS_VARIANCE / np.maximum(self.done + self.sizes, 1)
            found.append(
                draw.variance @ odds.T
                + log_odds_variance * (draw.estimation_variance @ odds.T)
                + self._proxy_error @ odds.T / np.maximum(self.done + self.sizes, 1)
            )
        return self._known.setdefault(policy, np.array(found).swapaxes(0, 1))

    @cached_property
    def _proxy_error(self) -> Floats:
        """Over the number of results: the Var φ left as a proxy's accuracy must be learned."""
        if self.fitted is not None or not self.question.unseen_errors:
            return np.zeros((2, len(self.people)))
        figures = self._figures(self.question.full_data(next(self._completions())))
        wrong = np.array([np.ptp(f.influence, axis=0) for f in figures]) / self.counts
        return np.asarray(wrong**2 * self.question.unseen_errors)

    def _by_group(self, policy: Policy) -> Floats:
        """Each person's probability of a result, at each size."""
        design, room = replace(self.design, policy=policy), self.tests.room
        orders = np.array([self._placing(design, self.tests, int(size)) for size in self.sizes])
        shares = ratio(orders, room).reshape(len(orders), -1)[:, self.people.cell]
        return np.asarray(self.committed + (self.most - self.committed) * shares)

    def _by_person(self, draw: PosteriorDraw) -> Floats:
        results = max(self.done, USUAL_PILOT)
        score = waves.neyman_scores(
            draw.variance[1], draw.estimation_variance[1], results, self.counts
        )
        # The tests drawn are piecewise linear in λ, bending where a person starts or is full.
        bends = np.r_[self.committed, self.most] / np.r_[score, score]
        order = np.argsort(bends)
        slopes = np.r_[score * self.counts, -score * self.counts][order].cumsum()
        drawn = np.r_[0, (slopes[:-1] * np.diff(bends[order])).cumsum()]
        levels = np.interp(self.sizes * drawn[-1] / max(self.room, 1), drawn, bends[order])
        probabilities = np.clip(levels[:, None] * score, self.committed, self.most)
        probabilities[-1] = self.most
        return np.asarray(probabilities)

    def _too_few(self) -> Bools:
        """The sizes at which the groups cannot each have two results."""
        have, can = self.tests.committed.sum(axis=0), self.tests.obtainable.sum(axis=0)
        return np.asarray(self.sizes < np.maximum(np.minimum(can, 2) - have, 0).sum())

    def _errors(self, policy: Policy, figure: int) -> Floats:
        """At each size, the error that a share δ of studies exceeds, over all the draws."""
        cohort = np.array([draw.cohort[figure] for draw in self.draws])[:, None]
        deviations = np.sqrt(cohort + self._untested(policy)[figure]) + 1e-300
        z = -ndtri(self.design.delta / 2)
        low, high = z * deviations.min(axis=0), z * deviations.max(axis=0)
        for _ in range(30):
            middle = np.sqrt(low) * np.sqrt(high)
            enough = 2 * ndtr(-middle / deviations).mean(axis=0) <= self.design.delta
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return np.where(self._too_few(), np.inf, high)

    def _needed(self, curve: Floats, goal: float | None = None) -> int | None:
        ladder = Ladder(partial(self._at, curve), self.done, self.room, steps=4)
        return ladder.needed(goal or self.design.aim.goal)

    def _at(self, curve: Floats, size: int) -> float:
        """Between sizes the squared figure is about linear in 1 / tests."""
        law = -1 / np.maximum(self.done + self.sizes, 0.5)
        if math.isinf(curve[np.searchsorted(self.sizes, size, "right") - 1]):
            return math.inf
        finite = np.isfinite(curve)
        squared = np.interp(-1 / max(self.done + size, 0.5), law[finite], curve[finite] ** 2)
        return math.sqrt(squared)
