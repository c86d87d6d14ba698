import numpy as np
import pytest

from tests.histories import play, script
from tests.simulated.lab import Lab
from tests.simulated.settings import Setting


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_the_probabilities_are_how_often_people_end_with_a_result(seed):
    sites_as = ("strata", "covariate")[seed % 2]
    cohort, site = Setting(size=1500, sites=2, sites_as=sites_as).cohort(np.random.default_rng(0))
    ended, weighed = np.zeros((2, 1500))
    for luck in range(30):
        lab = Lab(cohort, np.random.default_rng([seed, luck]))
        for step in script(seed):
            play(lab, *step, site == 1, lab.rng)
        probability, who = lab.analysis.sample.results.probability, lab.analysis.sample.results.who
        ended[who] += 1
        weighed += probability
    # Each kind of person, and each third of the people by their probability.
    thirds = np.digitize(weighed, np.quantile(weighed, [1 / 3, 2 / 3]))
    for kinds in (4 * site + cohort.people.group, thirds):
        assert np.bincount(kinds, ended) == pytest.approx(np.bincount(kinds, weighed), rel=0.08)
