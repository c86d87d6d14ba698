"""Cox models, curves and cumulative incidences against statsmodels, and against refitting."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import CumIncidenceRight

from core.cohort.follow_up import FollowUp
from core.inference.full_data import FullData
from core.outcomes.survival import Survival
from tests.simulated.lab import Lab
from tests.simulated.settings import Setting


def cohort_of(times="random", size=700, seed=0, **options):
    """With times rounded up to a fiftieth, so that many are tied."""
    cohort = Setting(times=times, size=size, **options).cohort(np.random.default_rng(seed))[0]
    follow_up = cohort.people.outcome.follow_up
    follow_up = replace(follow_up, time=np.ceil(follow_up.time * 50) / 50)
    return replace(cohort, people=replace(cohort.people, outcome=Survival(follow_up)))


def everyone_tested(cohort):
    lab, people = Lab(cohort, np.random.default_rng(0)), cohort.people
    lab.report(np.arange(len(people)))
    rows = pd.DataFrame({"t": people.treated, "z": cohort.z, "age": people.columns[0]})
    return lab.analysis.estimate(), rows, people.outcome.follow_up


def hazards(rows, follow_up, cause, arm, times):
    """Each person's cumulative hazard in an arm, by statsmodels' fit and Breslow's formula."""
    x, event = rows.assign(t=rows.t * rows.z).to_numpy(), follow_up.cause == cause
    beta = PHReg(follow_up.time, x, event, strata=rows.t.to_numpy(), ties="breslow").fit().params
    own, relative = rows.t.to_numpy() == arm, np.exp(x @ beta)
    steps = [
        (t, 1 / relative[own & (follow_up.time >= t)].sum()) for t in follow_up.time[own & event]
    ]
    baseline = np.array([sum(step for t, step in steps if t <= time) for time in times])
    return baseline[:, None] * np.exp(rows.assign(t=arm * rows.z).to_numpy() @ beta)


@pytest.mark.parametrize("times", ["random", "competing"])
def test_hazard_ratios_and_their_robust_errors_are_statsmodels(times):
    found, rows, follow_up = everyone_tested(cohort_of(times))
    model = PHReg(follow_up.time, rows, follow_up.cause == 1, ties="breslow").fit()
    own = found.effects.hazard_ratio, found.by_level[1].z_hazard_ratio
    assert np.log([each.estimate for each in own]) == pytest.approx(model.params[:2], abs=1e-5)
    assert [each.standard_error for each in own] == pytest.approx(model.bse[:2], rel=0.06)


def test_the_curve_standardises_a_cox_model_with_a_baseline_for_each_arm():
    found, rows, follow_up = everyone_tested(cohort_of("crossing"))
    times = [each.time for each in found.curve]
    for arm, name in enumerate(("risk_untreated", "risk_treated")):
        expected = (1 - np.exp(-hazards(rows, follow_up, 1, arm, times))).mean(axis=1)
        assert [getattr(p, name).estimate for p in found.curve] == pytest.approx(expected, abs=1e-5)
    assert (times[-1], found.curve[-1].ate) == (1, found.effects.ate)


def test_by_period_the_cumulative_hazard_adds_up_a_cox_model_for_each_period():
    cohort = cohort_of("crossing", 1000)
    follow_up = cohort.people.outcome.follow_up
    events = follow_up.time[follow_up.cause == 1]
    cuts = np.quantile(events, np.arange(1, (periods := len(events) // 100)) / periods)
    assert follow_up.cuts() == pytest.approx(cuts)
    outcome = Survival(follow_up, follow_up.cuts())
    found, rows, _ = everyone_tested(
        replace(cohort, people=replace(cohort.people, outcome=outcome))
    )
    times, total = [each.time for each in found.curve], 0
    for start, end in pairwise([0, *cuts, 1]):
        within = (follow_up.time > start) & (follow_up.time <= end)
        total += hazards(rows, replace(follow_up, cause=follow_up.cause * within), 1, 1, times)
    expected = (1 - np.exp(-total)).mean(axis=1)
    assert [each.risk_treated.estimate for each in found.curve] == pytest.approx(expected, abs=1e-5)


def test_with_a_competing_event_the_risk_is_the_cumulative_incidence():
    found, rows, follow_up = everyone_tested(cohort_of("competing"))
    own, other = (hazards(rows, follow_up, cause, 0, np.arange(51) / 50) for cause in (1, 2))
    steps, total = np.diff(own, axis=0), own + other
    lost = -np.diff(np.exp(-total), axis=0) * steps / np.maximum(np.diff(total, axis=0), 1e-300)
    expected = lost.mean(axis=1).cumsum()[4::5]
    for point, incidence in zip(found.curve, expected, strict=True):
        risk = point.risk_untreated
        assert risk.estimate == pytest.approx(incidence, abs=0.03 * risk.standard_error)
    assert risk.estimate < (1 - np.exp(-own[-1])).mean() - 0.02


@pytest.mark.parametrize("times", ["random", "competing"])
@pytest.mark.parametrize("cuts", [(), (0.4,)])
def test_influence_values_are_the_derivatives_in_each_persons_weight(times, cuts):
    cohort = cohort_of(times, size=600, sites=2)
    outcome = replace(cohort.people.outcome, cuts=cuts)
    cohort = replace(cohort, people=replace(cohort.people, outcome=outcome))
    full = cohort.full_data()
    for person in range(0, 600, 73):
        weight = np.where(np.arange(600) == person, 1.001, 1)
        moved = FullData(replace(cohort.people, weight=weight), full.z)
        for figure in (lambda f: f.effect("regression"), lambda f: f.risk_at(1)):
            expected = (figure(moved).value - figure(full).value) / 0.001
            found = full.z.mass[:, person] @ figure(full).influence[:, person]
            assert found == pytest.approx(expected, rel=0.02, abs=1e-5)


def test_the_unadjusted_risk_is_aalen_and_johansens():
    follow_up = cohort_of("competing").people.outcome.follow_up
    expected = CumIncidenceRight(follow_up.time, follow_up.cause)
    found = follow_up.cumulative_incidence(np.ones(700), expected.times)
    assert found == pytest.approx(expected.cinc[0])


def test_a_curve_never_falls():
    for seed in range(4):
        found = Lab(cohort_of("rare", 4000, seed), np.random.default_rng(seed)).test(60).estimate()
        risks = [[p.risk_treated.estimate, p.risk_untreated.estimate] for p in found.curve]
        assert (np.diff(risks, axis=0) >= 0).all()


@pytest.mark.parametrize(("times", "warned"), [("crossing", True), ("random", False)])
def test_hazards_that_are_not_proportional_are_pointed_out(times, warned):
    found = Lab(cohort_of(times, 3000), np.random.default_rng(0)).test(400).estimate()
    assert ("not_proportional" in {each.code for each in found.notices}) == warned
    assert found.status == "ready"


@pytest.mark.parametrize("who", ["everyone", "a stratum"])
def test_a_risk_that_rests_on_few_people_followed_so_long_is_provisional(who):
    cohort = cohort_of(size=2000, sites=2)
    people, follow_up = cohort.people, cohort.people.outcome.follow_up
    early = (follow_up.time > 0.6) & (follow_up.cause == 0) & (people.treated == 1)
    early &= (people.cell >= 4) | (who == "everyone")
    time = np.where(
        early, 0.6, np.where(follow_up.cause, np.minimum(follow_up.time, 0.9), follow_up.time)
    )
    people = replace(people, outcome=Survival(FollowUp(time, follow_up.cause, 1.0)))
    found = Lab(replace(cohort, people=people), np.random.default_rng(0)).test(300).estimate()
    assert (found.status, [each.code for each in found.notices].count("few_followed")) == (
        "provisional",
        1,
    )


@pytest.mark.parametrize(("steps", "doubted"), [(2, True), (50, False)])
def test_risks_that_coarse_times_make_too_low_are_provisional(steps, doubted):
    cohort = cohort_of(size=2000)
    follow_up = cohort.people.outcome.follow_up
    follow_up = replace(follow_up, time=np.ceil(follow_up.time * steps - 1e-9) / steps)
    found = everyone_tested(
        replace(cohort, people=replace(cohort.people, outcome=Survival(follow_up)))
    )[0]
    assert ("coarse_times" in {each.code for each in found.notices}) == doubted
    assert (found.status == "provisional") == doubted


def test_risks_that_a_changing_hazard_ratio_of_z_biases_are_provisional():
    cohort = cohort_of(size=4000, strength=1.6)
    follow_up = cohort.people.outcome.follow_up
    follow_up = replace(follow_up, time=follow_up.time ** np.where(cohort.z, 3, 0.4))
    found = everyone_tested(
        replace(cohort, people=replace(cohort.people, outcome=Survival(follow_up)))
    )[0]
    assert "hazards_misfit" in {each.code for each in found.notices}
    assert found.status == "provisional"


def test_before_an_arms_first_event_the_curve_has_an_exact_binomial_limit():
    cohort = cohort_of(size=400)
    follow_up = cohort.people.outcome.follow_up
    follow_up = replace(follow_up, time=0.15 + 0.85 * follow_up.time)
    found, rows, _ = everyone_tested(
        replace(cohort, people=replace(cohort.people, outcome=Survival(follow_up)))
    )
    untreated, treated = (
        stats.binomtest(0, int(n)).proportion_ci().high for n in rows.groupby("t").size()
    )
    first = found.curve[0]
    assert (first.risk_untreated.high, first.risk_treated.high) == pytest.approx(
        (untreated, treated)
    )
    assert (first.ate.low, first.ate.high) == pytest.approx((-untreated, treated))


def test_an_arm_without_events_has_that_limit_in_the_headline_too_by_its_effective_size():
    cohort = cohort_of(size=400)
    people, weight = cohort.people, np.tile([1.0, 5.0], 200)
    spared = (people.treated == 1) & (people.outcome.follow_up.cause == 1)
    follow_up = replace(
        people.outcome.follow_up, cause=np.where(spared, 0, people.outcome.follow_up.cause)
    )
    found, _, _ = everyone_tested(
        replace(cohort, people=replace(people, outcome=Survival(follow_up), weight=weight))
    )
    followed = weight[(people.treated == 1) & (follow_up.time >= 1)]
    limit = stats.beta.ppf(0.975, 1, followed.sum() ** 2 / (followed**2).sum())
    assert found.effects.risk_treated.high == pytest.approx(limit)
    assert found.effects.ate.high > found.effects.ate.estimate + limit
    assert found.curve[-1].ate == found.effects.ate


def test_a_level_with_no_event_among_its_results_has_no_hazard_ratio():
    cohort = cohort_of(size=2000, strength=0.0)
    lab, cases = Lab(cohort, np.random.default_rng(0)), cohort.people.outcome.values == 1
    lab.report(np.flatnonzero(np.where(cases, cohort.z == 0, True))[::12])
    entry = lab.analysis.estimate().by_level[1]
    assert (entry.z_hazard_ratio, entry.reason.key) == (None, "part.no_event")
