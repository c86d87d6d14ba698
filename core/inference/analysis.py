"""A study of people at one moment: its estimate, progress, plan and next wave."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from core.advice import figures, rule, undrawn
from core.advice.decision import Case, Outlook, Position
from core.advice.figures import Progress
from core.advice.progress import draw_first, passes_by
from core.advice.stopping import held_back
from core.bounds import Bounds
from core.checks import review
from core.cohort.people import People, Results
from core.design import Design, Tests
from core.diagnostics.positivity import FEW_RESULTS
from core.estimate import Estimate
from core.inference import estimate
from core.inference.full_data import Adjustment, FullData
from core.inference.two_phase import Fitted, conditional_variance, leverage
from core.intervals.effects import Effect
from core.models.completion import Completion
from core.notices import Notice
from core.plan import Plan, make_plan, pilot_size, with_forecasts
from core.planning import plan_notices
from core.planning.posterior import SEED
from core.policies import SHARES
from core.sampling import inclusion, newcomers
from core.sampling.record import Record
from core.steering import waves
from core.steering.forecast import Forecaster
from core.tables import Bools, Floats, Ints, ratio

_NO_BOUNDS = Notice("bounds_missing.by_person")


@dataclass(frozen=True)
class Testing:
    """The results by person, and the record of the sample behind them.

    `z` is a level's index, or with `measured` the measure. For a panel it has a row for each
    marker. `drawn` marks what a wave chose, and `contrast` is a measure's two values to compare.
    """

    who: Ints
    z: Floats
    drawn: Bools
    record: Record
    measured: bool
    spline: bool = False
    contrast: tuple[float, float] | None = None


@dataclass(frozen=True)
class Analysis:
    """`design` and `tests` are the study's counts, and `names` those of the people's columns."""

    design: Design
    tests: Tests
    people: People
    names: Sequence[str]
    testing: Testing
    adjustment: Adjustment = "regression"
    without_z: FullData | None = None  # an earlier `plain` of the same people, to save its fits

    @cached_property
    def inclusion(self) -> inclusion.Inclusion:
        return inclusion.replay(self.people, self.testing.record, self.testing.who)

    @cached_property
    def inclusion_probability(self) -> Floats:
        """Each person's inclusion probability."""
        who, drawn = self.testing.who, self.testing.drawn
        return inclusion.with_undrawn(self.people, self.inclusion.result, who, drawn)

    @property
    def draw_probability(self) -> Floats:
        """Of being drawn and not cancelled, whatever became of the test."""
        who, drawn = self.testing.who, self.testing.drawn
        return inclusion.with_undrawn(self.people, self.inclusion.held, who, drawn)

    @property
    def rests_on_undrawn(self) -> Bools:
        """By group: undrawn results are taken as random, while people are left to draw."""
        as_random = inclusion.taken_as_random(self.people, self.testing.who, self.testing.drawn)
        return np.asarray(as_random & (self.tests.room + self.tests.at_lab > 0).any(axis=0))

    @cached_property
    def plain(self) -> FullData:
        """The models without Z."""
        return self.without_z or FullData(self.people, Completion.without_z(len(self.people)))

    @cached_property
    def fitted(self) -> Fitted | None:
        """None until each group has a result."""
        if not estimate.can_be_fitted(self.design, self.tests):
            return None
        testing, panel = self.testing, self.design.panel
        results = Results(
            testing.who,
            testing.z,
            testing.drawn,
            self.inclusion_probability,
            0 if testing.measured or panel else self.design.levels,
            testing.spline,
            testing.contrast,
            panel,
        )
        return Fitted(self.plain, results)

    @cached_property
    def review(self) -> review.Review | None:
        if self.fitted is None:
            return None
        return review.review(self.design, self.fitted, self.adjustment, self.names)

    def for_covariates(self) -> Effect:
        return review.for_covariates(self.plain, self.adjustment, self.design)

    def estimate(self, other_doubts: Sequence[Notice] = (), reviewed: bool = True) -> Estimate:
        """Without `reviewed` the headline is the same, and the model's own doubts are left out."""
        if waiting := int(self.inclusion.not_yet_sampled.sum()):
            other_doubts = [Notice("not_yet_sampled", people=waiting), *other_doubts]
        if self.fitted is None:
            return estimate.without_results(self.design, self.tests, self.people, other_doubts)
        found = self.review if reviewed else None
        doubts, remarks = (found.doubts, found.remarks) if found else ([], [])
        doubts = [*doubts, *self._positivity_notices()]
        return estimate.estimate(
            self.design,
            self.tests,
            self.fitted,
            self.adjustment,
            [*doubts, *other_doubts],
            remarks,
            reviewed,
        )

    def reached(self, found: Estimate) -> bool:
        settled = self._shortfall is None and not self.inclusion.not_yet_sampled.any()
        return settled and self._meets_target(found)

    def _meets_target(self, found: Estimate) -> bool:
        (design, tests), target = estimate.pooled(self.design, self.tests), self.design.aim
        tested = tests.revealed.sum(axis=-1)
        if found.effects is None or rule.too_few(tested, tests.obtainable, design.cohort.sizes):
            return False
        effect = found.aimed_at(design.estimand, target.kind == "ratio")
        if effect is None:
            return False
        ends = np.array([effect.estimate, effect.low, effect.high])
        with np.errstate(divide="ignore"):
            span = rule.Span(*(np.log(ends) if target.kind == "ratio" else ends))
        finished = target.kind == "full_cohort" and (tested == tests.obtainable).all()
        return bool(finished or rule.accuracy(target, span, self._final_width) <= target.goal)

    def progress(self, found: Estimate, spent: int, budget: int) -> Progress:
        """`spent` is the number of reported tests that count against the budget."""
        design, tests = estimate.pooled(self.design, self.tests)
        position = Position(spent, int(tests.at_lab.sum()), budget, bool(tests.revealed.any()))
        if self.reached(found):
            return figures.reached(position, design.aim, found.status == "provisional")
        if ((tests.obtainable == 0) & (design.cohort.sizes > 0)).any():
            return figures.blocked(position, Case.NO_SAMPLES, design.aim)
        if waiting := int(self.inclusion.not_yet_sampled.sum()):
            return figures.for_newcomers(position, waiting, int(self.owed_to_newcomers.sum()))
        outlook = self._outlook(position.left)
        if short := self._shortfall:
            by_group = design.policy != "adaptive"
            passed_by = by_group and passes_by(self.design, self.tests, short)
            if passed_by or outlook.hopeless or self._meets_target(found):
                return draw_first(self.design, self.tests, position, short, by_group)
        pilot = pilot_size(design, outlook)
        advice = figures.ongoing(position, outlook, design.aim, design.assurance, pilot)
        if why := self._why_no_figure:
            return replace(advice, message=Notice("advice.no_figure", why=why, then=advice.message))
        return advice

    def plan(self, budget: int, used: int, predict: bool, free: Bools) -> Plan:
        design, tests = self.design, self.tests
        by_counts = make_plan(design, tests, budget, predict=False)
        policies = {name: replace(p, bounds=Bounds()) for name, p in by_counts.policies.items()}
        drawn, _ = self.draw(budget, free, np.random.default_rng(SEED))
        allocation = self.people.by_cell(np.bincount(drawn, minlength=len(free)).astype(np.float64))
        shares = self.people.by_cell(self._scores / self._scores.sum())
        policies["adaptive"] = replace(policies["adaptive"], shares=shares, allocation=allocation)
        # A model needs no results in each cell of a table, and adaptive finds the cases itself.
        moot = {"not_predicted", "bounds_missing", "too_many_levels"}
        moot |= {"cases_untested"} if design.policy == "adaptive" else set()
        moot |= {"loose_target", "cases_untested"} if self.people.continuous else set()
        moot |= {"loose_target"} if design.estimand != "ate" else set()
        notices = [notice for notice in by_counts.notices if notice.code not in moot]
        plan = Plan(policies, Bounds(), by_counts.assumption, notices)
        if not predict:
            return replace(plan, notices=[*notices, plan_notices.NOT_PREDICTED, _NO_BOUNDS])
        forecaster, outlook = self._forecaster, self._outlook(budget)
        if self.reached(self.estimate(reviewed=False)):
            outlook = replace(outlook, more=0, hopeless=False)
        forecasts = {policy: forecaster.forecast(policy, budget) for policy in SHARES}
        whole, together = estimate.pooled(design, tests)
        plan = with_forecasts(plan, whole, together, forecasts, outlook, used, budget)
        if design.proxy and self.fitted is None:
            without = replace(self, design=replace(design, proxy=None))._outlook(budget).more
            plan = replace(plan, budget_without_proxy=None if without is None else used + without)
        return replace(
            plan,
            assumption=plan.assumption if self.fitted is None else "results",
            best_epsilon=forecaster.best_epsilon
            if math.isfinite(forecaster.best_epsilon)
            else None,
            notices=[*plan.notices, _NO_BOUNDS],
        )

    def draw(self, size: int, free: Bools, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """An adaptive wave: the people drawn, and each one's selection probability if `free`."""
        _, together = estimate.pooled(self.design, self.tests)
        lacking = np.maximum(self.design.min_per_group - self.tests.committed.sum(axis=0), 0)
        lacking = np.maximum(lacking, undrawn.lacking(together, self.rests_on_undrawn)[0])
        return waves.draw(self.people, self._scores, self.inclusion, free, size, lacking, rng)

    @cached_property
    def owed_to_newcomers(self) -> Floats:
        """A wave by group places these tests first, and its order then finds the newcomers."""
        record = self.testing.record
        return newcomers.owed(self.people, self.inclusion, record.entry() > 0, record.now().free)

    @cached_property
    def _shortfall(self) -> undrawn.Shortfall | None:
        groups = self.rests_on_undrawn & (self.tests.room + self.tests.at_lab > 0)
        return undrawn.Shortfall.of(self.tests, groups) if groups.any() else None

    def _outlook(self, left: int) -> Outlook:
        outlook = self._forecaster.outlook(left)
        if (why := self._why_no_figure) and outlook.more is not None:
            # The level must first turn up often enough, at the rate seen so far.
            seen = why.facts.get("results")
            share = (FEW_RESULTS - seen) / (seen + 1) if isinstance(seen, float) else 1 / 4
            least = math.ceil(share * len(self.testing.who) - self.tests.at_lab.sum())
            if (least := min(least, outlook.room)) > outlook.more:
                with_left = outlook.with_left * min(left / least, 1)
                outlook = replace(outlook, more=least, with_left=with_left)
        return held_back(outlook, self._shortfall, left)

    @cached_property
    def _why_no_figure(self) -> Notice | None:
        """For an estimand about Z, when there is an estimate but none of that."""
        if self.design.estimand == "ate":
            return None
        by_level = self.estimate(reviewed=False).by_level
        return by_level[-1].reason if by_level else None

    def _positivity_notices(self) -> Iterator[Notice]:
        as_random = inclusion.taken_as_random(self.people, self.testing.who, self.testing.drawn)
        out_of_reach = self.inclusion.out_of_reach & ~as_random[self.people.group]
        return inclusion.positivity_notices(self.people, out_of_reach, self.names)

    @cached_property
    def _scores(self) -> Floats:
        if self.fitted is None:
            return waves.opening_scores(self.plain, self.design.estimand)
        influence = self.fitted.full.aimed_at(self.design, self.adjustment).influence
        variance = conditional_variance(influence, self.fitted.z.predicted)
        unsettled = self.fitted.estimation_variance
        if self.design.estimand != "ate":
            unsettled = leverage(self.plain, self.design.estimand) * self.fitted.z.unexplained()
        return waves.later_scores(variance, unsettled, len(self.testing.who))

    @cached_property
    def _forecaster(self) -> Forecaster:
        committed = self.inclusion_probability + self.inclusion.at_lab
        # A model of Z says little of a level that an arm has yet to show.
        unseen = self._why_no_figure and self._why_no_figure.facts.get("results") == 0
        fitted = None if unseen else self.fitted
        return Forecaster(self.design, self.tests, self.people, committed, fitted, self.adjustment)

    def _final_width(self) -> float:
        """The interval's width once everyone who can be is tested."""
        assert self.fitted is not None
        effect = self.fitted.full.aimed_at(self.design, self.adjustment)
        now, variance = (
            self.fitted.assess(effect),
            conditional_variance(effect.influence, self.fitted.z.predicted),
        )
        odds = ratio(self.design.cohort.sizes, self.tests.obtainable, 1.0).ravel() - 1
        share = float(ratio(variance @ odds[self.people.cell], variance @ self.fitted.odds))
        final = replace(now, untested=min(share, 1) * now.untested)
        return 2 * final.half_width(self.design.delta)
