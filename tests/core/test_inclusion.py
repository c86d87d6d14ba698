from dataclasses import replace
from itertools import permutations, product

import numpy as np
import pytest

from core import tables
from core.outcomes.binary import Binary
from core.sampling import inclusion, response
from core.sampling.record import Event, Record, Wave
from core.steering import waves
from service.wording.voices import API
from tests.simulated.lab import Lab
from tests.simulated.populations import Population


def cohort_of(size, seed=0):
    return Population().cohort(size, np.random.default_rng(seed))


def lab_of(cohort, seed=0, **options):
    return Lab(cohort, np.random.default_rng(seed), **options)


def one_cell(size):
    """People of whom nothing is known."""
    people = cohort_of(50).people
    same = {"cell": np.zeros(size, dtype=int), "columns": np.zeros((0, size)), "adjusted": 0}
    return replace(people, outcome=Binary(np.zeros(size)), weight=np.ones(size), **same)


def two_sites(size, as_strata):
    """And who is at the second."""
    cohort = cohort_of(size)
    people, site = cohort.people, np.random.default_rng(99).random(size) < 0.4
    if not as_strata:
        columns = np.vstack([(site - site.mean()) / site.std(), people.columns])
        names = ["site=north", *people.names]
        return replace(
            cohort, people=replace(people, columns=columns, adjusted=3, names=names)
        ), site
    order = np.argsort(site, kind="stable")
    moved = {"cell": (people.cell + 4 * site)[order], "columns": people.columns[:, order]}
    people = replace(people, outcome=people.outcome.of(order), strata=2, **moved)
    counts = tables.Cohort(people.by_cell(), False)
    return replace(cohort, people=people, z=cohort.z[order], counts=counts), site[order]


def stood_for(analysis, among=True):
    weights, who = among / analysis.sample.results.probability, analysis.sample.results.who
    return weights[who].sum()


def test_over_every_draw_of_two_unequal_waves_the_probability_is_the_frequency():
    """Each wave draws each free person on their own, and at least one."""
    people, frequency = one_cell(4), np.zeros(4)
    first, second = np.array([1, 0.2, 0.5, 0]), np.array([0.3, 0.6, 0.1, 1])
    found = []
    for one, two in product(product([False, True], repeat=4), repeat=2):
        one, two = np.array(one), np.array(two)
        if (
            chance := np.where(one, first, 1 - first).prod()
            * np.where(two, second, 1 - second).prod()
        ):
            who = np.flatnonzero(one | two)
            ordered = [Wave(np.flatnonzero(one), lambda: first)]
            ordered += [Wave(np.flatnonzero(two & ~one), lambda: second)]
            record = Record(4, ordered, [Event("answered", who, 2)])
            found.append(inclusion.replay(people, record, who).result)
            frequency[who] += chance
    assert np.array(found) == pytest.approx(np.tile(frequency, (len(found), 1)))


def test_over_every_order_and_loss_the_probability_is_the_frequency():
    """Of five, one is unavailable. Two are drawn, one is lost at the lab, and one more is drawn."""
    people, frequency, found = one_cell(5), np.zeros(5), []
    for rank, absent, lost in product(permutations(range(5)), range(5), range(2)):
        queue = np.array([each for each in np.argsort(rank) if each != absent])
        ordered = [Wave(queue[:2], lambda: np.full(5, 2 / 4), people.cell)]
        ordered += [Wave(queue[2:3], lambda: np.full(5, 1 / 2), people.cell)]
        who = queue[[1 - lost, 2]]
        events = [Event("unavailable", np.array([absent]), 0)]
        events += [Event("unavailable", queue[[lost]], 1), Event("answered", who, 2)]
        frequency[who] += 1 / 1200
        if rank[0] == 0 and rank[1] == 3:
            found.append(inclusion.replay(people, Record(5, ordered, events), who).result)
    assert np.array(found) == pytest.approx(np.tile(frequency, (len(found), 1)))


def test_by_group_the_probability_is_the_share_with_a_result_whatever_was_cancelled_or_failed():
    """Of 100 people, 20 are drawn and 10 of them cancelled; then 30 of the 90 free, and 5 fail."""
    people, everyone = one_cell(100), np.arange(100)
    ordered = [Wave(everyone[:20], lambda: np.full(100, 20 / 100), people.cell)]
    ordered += [Wave(everyone[10:40], lambda: np.full(100, 30 / 90), people.cell)]
    events = [Event("answered", everyone[:10], 1), Event("cancelled", everyone[10:20], 1)]
    events += [Event("answered", everyone[10:36], 2)]
    found = inclusion.replay(people, Record(100, ordered, events), everyone[:31])
    assert (found.result[0], found.committed[0], found.free[0]) == pytest.approx((0.31, 0.35, 0.6))


def test_the_probabilities_of_adaptive_waves_are_how_often_people_are_drawn():
    people, rng = cohort_of(60).people, np.random.default_rng(2)
    scores, weighed = rng.uniform(0.3, 3, (2, 60)), np.zeros(60)
    for _ in range(3000):
        held, free = [], np.ones(60, dtype=bool)
        so_far = inclusion.replay(people, Record(60, [], []), np.arange(0))
        for score in scores:
            drawn, probability = waves.draw(people, score, so_far, free, 12, np.zeros(4), rng)
            free[drawn] = False
            held.append(Wave(drawn, probability.copy))
            so_far = inclusion.replay(people, Record(60, held, []), np.arange(0))
        assert (~free).sum() == 24
        weighed += ~free / so_far.committed / 3000
    assert weighed == pytest.approx(np.ones(60), abs=0.15)
    # A later wave's threshold is one person too high for those drawn earlier.
    assert weighed.mean() == pytest.approx(1, abs=0.5 / 12)


@pytest.mark.parametrize(("policy", "within"), [("owsp", 1e-9), ("adaptive", 0.2)])
def test_cancelling_a_wave_with_no_new_data_changes_nothing(policy, within):
    lab = lab_of(cohort_of(2000), policy=policy)
    lab.order(1000 if policy == "owsp" else 300)
    before = lab.test(200 if policy == "owsp" else 700)
    lab.cancel(1)
    assert lab.analysis.estimate().effects.ate == before.estimate().effects.ate
    assert stood_for(lab.analysis) == pytest.approx(2000, rel=within)


def test_samples_lost_after_their_draw_count_once():
    lab = lab_of(cohort_of(2000), policy="owsp")
    drawn, lost = lab.order(600), np.random.default_rng(1).random(2000) < 0.3
    lab.mark(lost)
    lab.report(drawn[~lost[drawn]])
    assert stood_for(lab.analysis) == pytest.approx(2000, rel=0.01)


def unavailable(lab, lacking):
    lab.mark(lacking)
    lab.test(1200)


def failed(lab, lacking):
    drawn = lab.order(1200)
    lab.report(drawn[~lacking[drawn]])
    lab.fail(drawn[lacking[drawn]])


def never_returned(lab, lacking):
    drawn = lab.order(1200)
    lab.report(drawn[~lacking[drawn]])


def arrived_late(lab, lacking):
    """Waves by group then draw them first, since they go by rank."""
    lab.mark(lacking)
    lab.test(800)
    lab.mark(lacking, False)
    lab.test(400)


def cancelled_and_drawn_again(lab, lacking):
    never_returned(lab, lacking)
    lab.cancel(1)
    lab.test(400)


@pytest.mark.parametrize("as_strata", [True, False], ids=["strata", "covariate"])
@pytest.mark.parametrize(
    "history", [unavailable, failed, never_returned, arrived_late, cancelled_and_drawn_again]
)
def test_the_tested_of_a_site_that_lacks_most_samples_stand_for_that_site(history, as_strata):
    (cohort, site), found = two_sites(6000, as_strata), []
    for seed in range(8):
        lab = lab_of(cohort, seed, policy="nsp")
        history(lab, site & (lab.rng.random(6000) < 0.7))
        found.append([stood_for(lab.analysis, each) for each in (site, ~site)])
    assert np.mean(found, axis=0) == pytest.approx([site.sum(), (~site).sum()], rel=0.05)


@pytest.mark.parametrize("history", [unavailable, failed, never_returned])
@pytest.mark.parametrize(("lacks", "provisional"), [(1, True), (0.6, False)])
def test_a_site_without_any_result_is_named(history, lacks, provisional):
    cohort, site = two_sites(6000, as_strata=False)
    lab = lab_of(cohort)
    history(lab, site & (lab.rng.random(6000) < lacks))
    found = lab.analysis.estimate(whole=False)
    messages = [API(each) for each in found.notices if each.code == "uneven_availability"]
    assert ["site=north" in each for each in messages] == [True] * provisional
    assert found.status == "provisional" or not provisional


def test_response_probabilities_sum_to_what_happened_in_each_group():
    people, rng = cohort_of(20_000).people, np.random.default_rng(1)
    truth = 1 / (1 + np.exp(3 - people.columns[0].clip(-3, 3)))
    happened = rng.random(20_000) < truth
    found = response.probability(people, np.arange(20_000), happened)
    assert people.by_cell(found) == pytest.approx(people.by_cell(1.0 * happened))
    assert np.abs(found - truth).mean() < 0.01


def test_a_study_that_rests_on_undrawn_results_has_not_reached_its_target():
    lab = lab_of(cohort_of(2000), policy="usp", epsilon=0.5)
    lab.report(np.arange(0, 2000, 4))
    assert waves.rests_on_undrawn(lab.analysis).all()
    assert not lab.prospects.reached
    lab.report(lab.order_by_cell(np.full((1, 4), 20.0)))
    assert not waves.rests_on_undrawn(lab.analysis).any()
    assert lab.prospects.reached
    assert stood_for(lab.analysis) == pytest.approx(2000)


@pytest.mark.parametrize(
    "loses", [lambda age: np.abs(age) > 1, lambda age: age > 0], ids=["U", "step"]
)
def test_the_tested_stand_for_people_whose_losses_follow_no_straight_line(loses):
    cohort, found = cohort_of(8000), []
    lacking = loses(cohort.people.columns[0])
    for seed in range(6):
        lab = lab_of(cohort, seed, policy="nsp")
        unavailable(lab, lab.rng.random(8000) < np.where(lacking, 0.7, 0.05))
        found.append(stood_for(lab.analysis, lacking))
    assert np.mean(found) == pytest.approx(lacking.sum(), rel=0.12)


def test_a_policy_that_would_pass_by_the_groups_with_undrawn_results_is_overruled():
    lab = lab_of(cohort_of(4000), policy="owsp", epsilon=0.001)
    lab.report((lab.cohort.people.group == 3) & (np.arange(4000) % 2 == 0))
    lab.test(100)
    advice = lab.prospects.progress(100, 1000)
    assert "place the wave yourself" in API(advice.message)


def test_those_who_join_later_have_the_probability_of_how_often_they_are_drawn():
    """Six of 30 are drawn from one cell. Then 15 join, and the second wave takes nine of all."""
    people, rng, frequency = one_cell(45), np.random.default_rng(0), np.zeros(45)
    early = np.arange(45) < 30
    for _ in range(4000):
        queue = rng.permutation(45)
        first = queue[early[queue]][:6]
        second = queue[~np.isin(queue, first)][:9]
        frequency[np.r_[first, second]] += 1 / 4000
    ordered = [Wave(first, lambda: early * 6 / 30, people.cell, early)]
    waiting = inclusion.replay(people, Record(45, ordered, [Event("answered", first, 1)]), first)
    assert waiting.not_yet_sampled.tolist() == (~early).tolist()
    ordered += [Wave(second, lambda: np.full(45, 9 / 39), people.cell)]
    who = np.r_[first, second]
    found = inclusion.replay(people, Record(45, ordered, [Event("answered", who, 2)]), who)
    assert not found.not_yet_sampled.any()
    for kind in (early, ~early):
        assert found.result[kind] == pytest.approx(frequency[kind].mean(), abs=0.005)
