"""People who join, or come back, after the first wave."""

from dataclasses import replace

import numpy as np
import pytest

from tests.simulated.amended_lab import AmendedLab, Population, amended


def started(roster, policy="owsp", size=300):
    lab = AmendedLab(roster, np.random.default_rng(1), policy)
    lab.report(lab.order(size))
    return lab


@pytest.fixture(scope="module")
def people():
    return Population(2000, np.random.default_rng(0))


@pytest.mark.parametrize("policy", ["owsp", "adaptive"])
def test_newcomers_without_samples_keep_the_estimate_provisional(people, policy):
    lab = amended(started(people.first, policy), people.grown)
    lab.mark(people.late[lab.ids])
    found = lab.analysis.estimate()
    assert found.status == "provisional"
    assert "uneven_availability" in {notice.code for notice in found.notices}


def test_a_new_stratum_is_owed_as_many_tests_a_head_as_the_others_had(people):
    lab = amended(started(people.first, "nsp"), people.by_intake)
    assert lab.owed.sum() == pytest.approx(150, abs=5)


def test_those_who_come_back_are_owed_the_waves_that_they_missed(people):
    lab = amended(amended(started(people.grown, "nsp", 60), people.first, 300), people.grown)
    assert lab.owed.sum() == pytest.approx(150, abs=10)


def test_a_wave_in_their_absence_leaves_peoples_place_in_the_order(people):
    """Each ends with the share of the fixed order that the waves in their presence have passed."""
    one_cell = replace(people.grown, y=people.late | True, t=people.late | True)
    lab = AmendedLab(one_cell, np.random.default_rng(1), "nsp")
    for listed, size in ((one_cell.listed, 600), (~people.late, 1200), (one_cell.listed, 200)):
        lab.amend(replace(one_cell, listed=listed))
        lab.report(lab.order_by_cell(np.array([[0.0, 0, 0, size]])))
    late, probability = people.late[lab.ids], lab.analysis.sample.inclusion.result
    assert probability[late] == pytest.approx(0.4)
    assert probability[~late] == pytest.approx(0.8, abs=0.02)


def test_newcomers_are_not_behind_a_wave_that_was_cancelled_whole(people):
    lab = AmendedLab(people.first, np.random.default_rng(1), "owsp")
    lab.order(100)
    lab.cancel(1)
    assert not amended(lab, people.grown).analysis.sample.inclusion.not_yet_sampled.any()
