"""A study by person, looking ahead: whether it may stop, and the tests that it still needs."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from core.advice import progress, rule, undrawn
from core.advice.decision import LITTLE, Outlook
from core.advice.figures import Progress
from core.advice.stopping import held_back
from core.diagnostics.positivity import FEW_RESULTS
from core.estimate import Estimate
from core.inference.analysis import Analysis
from core.inference.variance import conditional_variance
from core.notices import Notice
from core.plan import USUAL_PILOT
from core.policies import allocate
from core.steering import waves
from core.steering.forecast import Forecaster
from core.tables import ratio


class Prospects:
    """The evidence for `core.advice.progress`. `found` is the estimate, if it is at hand."""

    pools_strata = True
    lacks_overlap = False

    def __init__(self, analysis: Analysis, found: Estimate | None = None) -> None:
        self.analysis, self.design, self.tests = analysis, analysis.design, analysis.tests
        self.by_group, self._found = self.design.policy != "adaptive", found

    @cached_property
    def found(self) -> Estimate:
        return self._found or self.analysis.estimate(whole=False)

    def progress(self, spent: int, budget: int) -> Progress:
        return progress.progress(self, self.found.status == "provisional", spent, budget)

    @property
    def reached(self) -> bool:
        return progress.reached(self)

    @cached_property
    def meets_target(self) -> bool:
        target, tests, sizes = self.design.aim, self.tests.pooled, self.design.cohort.pooled.sizes
        tested = tests.revealed.sum(axis=-1)
        effect = self.found.aimed_at(self.design.estimand, target.kind == "ratio")
        if effect is None or rule.too_few(tested, tests.obtainable, sizes):
            return False
        ends = np.array([effect.estimate, effect.low, effect.high])
        with np.errstate(divide="ignore"):
            span = rule.Span(*(np.log(ends) if target.kind == "ratio" else ends))
        finished = target.kind == "full_cohort" and (tested == tests.obtainable).all()
        return bool(finished or rule.accuracy(target, span, self._final_width) <= target.goal)

    @cached_property
    def shortfall(self) -> undrawn.Shortfall | None:
        left = self.tests.room + self.tests.at_lab > 0
        groups = waves.rests_on_undrawn(self.analysis) & left
        if not groups.any():
            return None
        return undrawn.Shortfall.of(self.tests, groups, self.forecaster.outlook(0).more or 0)

    def widening(self, wave: int) -> Notice | None:
        """What a wave will do to the interval, once undrawn results no longer stand for all."""
        if not (self.shortfall and self.analysis.fitted):
            return None
        fitted, forecaster = self.analysis.fitted, self.forecaster
        now = fitted.assess(fitted.full.aimed_at(self.design, ratio=False)).standard_error
        least, then = (forecaster.standard_error(size) / now if now else 1.0 for size in (0, wave))
        if max(least, then) < 1 + LITTLE:
            return Notice("undrawn.may_widen", least=FEW_RESULTS)
        facts = {"most": least, "wave": wave or None, "times": then}
        return Notice(
            "undrawn.widens", least=FEW_RESULTS, regained=forecaster.tests_for(now), **facts
        )

    @cached_property
    def newcomers(self) -> tuple[int, int]:
        people, sample = self.analysis.people, self.analysis.sample
        waiting = int(sample.inclusion.not_yet_sampled.sum())
        return waiting, waiting and int(waves.owed_to_newcomers(people, sample).sum())

    def must_draw_first(self, short: undrawn.Shortfall, outlook: Outlook) -> bool:
        """Also if waves by the policy would never draw those whom the study lacks."""
        if outlook.hopeless or not self.by_group:
            return outlook.hopeless
        wave = min(USUAL_PILOT, short.room)
        return progress.own_allocation(self.design, self.tests, short, wave) is not None

    def outlook(self, left: int) -> Outlook:
        outlook = replace(self.forecaster.outlook(left), narrower=self._narrower())
        if (why := self.why_no_figure) and outlook.more is not None:
            # The level must first turn up often enough, at the rate seen so far.
            seen = why.facts.get("results")
            share = (FEW_RESULTS - seen) / (seen + 1) if isinstance(seen, float) else 1 / 4
            least = math.ceil(share * self.tests.revealed.sum() - self.tests.at_lab.sum())
            if (least := min(least, outlook.room)) > outlook.more:
                with_left = outlook.with_left * min(left / least, 1)
                outlook = replace(outlook, more=least, with_left=with_left)
        return held_back(outlook, self.shortfall, left)

    @cached_property
    def why_no_figure(self) -> Notice | None:
        if not (self.analysis.question.is_about_z and self.found.by_level):
            return None
        return self.found.by_level[-1].reason

    @cached_property
    def forecaster(self) -> Forecaster:
        analysis, sample = self.analysis, self.analysis.sample
        committed = sample.results.probability + sample.inclusion.at_lab
        if (resting := waves.rests_on_undrawn(analysis)[analysis.people.group]).any():
            # Their undrawn results will stand for themselves alone, and a few draws for the rest.
            others = analysis.people.by_cell(~sample.undrawn).sum(axis=0)[analysis.people.group]
            drawn = np.maximum(sample.inclusion.committed, ratio(np.array(FEW_RESULTS), others))
            committed = np.where(resting, np.maximum(drawn, sample.undrawn), committed)
        # A model of Z says little of a level that an arm has yet to show.
        unseen = self.why_no_figure and self.why_no_figure.facts.get("results") == 0
        fitted = None if unseen else analysis.fitted
        placing = undrawn.drawn_allocation if resting.any() else allocate
        return Forecaster(analysis.question, self.tests, committed, fitted, placing)

    def _narrower(self) -> float | None:
        effect = self.found.aimed_at(self.design.estimand, self.design.aim.kind == "ratio")
        if effect is None or self.tests.revealed.sum() < USUAL_PILOT:
            return None
        now, final = self._widths
        return max(1 - final / now, 0.0) if now else None

    def _final_width(self) -> float:
        return self._widths[1]

    @cached_property
    def _widths(self) -> tuple[float, float]:
        """The interval's now, and once everyone who can be is tested."""
        fitted = self.analysis.fitted
        assert fitted is not None
        effect = fitted.full.aimed_at(self.design)
        now = fitted.assess(effect)
        variance = conditional_variance(effect.influence, fitted.z.predicted)
        odds = ratio(self.design.cohort.sizes, self.tests.obtainable, 1.0).ravel() - 1
        share = float(ratio(variance @ odds[fitted.people.cell], variance @ fitted.odds))
        final = replace(now, untested=min(share, 1) * now.untested)
        return 2 * now.half_width(self.design.delta), 2 * final.half_width(self.design.delta)
