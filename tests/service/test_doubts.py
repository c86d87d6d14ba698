"""Each doubt about a fit by person is raised for a small cohort that earns it, and only then."""

import numpy as np
import pytest

from tests.people import cohort, everyone_tested
from tests.support import Study, codes, ok

ROWS, AGE = cohort(), {"adjust_column": "age"}


def bent(rows):
    """Treatment works only far from the age of 60, and the old are treated more."""
    rng = np.random.default_rng(1)
    t = rng.random(len(rows)) < 0.15 + 0.7 * (rows.age > 62)
    y = rng.random(len(rows)) < 0.1 + 0.8 * t * (abs(rows.age - 60) > 10)
    return rows.assign(t=t * 1, y=y * 1)


DOUBTS = {
    "adjustments_disagree": (bent(cohort(2000)), AGE),
    "separation": (ROWS.assign(x=ROWS.y * (ROWS.age > 62)), {"adjust_column": "x"}),
    "few_events": (ROWS[:70], {"adjust_column": ["age", "site"]}),
    "few_people_carry": (ROWS.assign(t=ROWS.t * (np.arange(600) % 16 == 0)), AGE),
    "poor_overlap": (ROWS.assign(t=(ROWS.age + ROWS.reading > 61) * 1), AGE),
    "proxy_confounds": (cohort(4000), {"proxy_column": "age"}),
}


@pytest.mark.parametrize("code", DOUBTS)
def test_a_doubt_is_raised(stateless, code):
    rows, roster = DOUBTS[code]
    assert code in codes(everyone_tested(stateless, rows, roster))


def test_a_sound_study_raises_none_and_with_everyone_tested_is_done(stateless):
    found = everyone_tested(stateless, ROWS, AGE, epsilon=0.1)
    assert not codes(found) & set(DOUBTS)
    assert found["progress"]["advice"] == "accuracy_reached"


def test_a_column_by_which_some_cannot_reach_the_horizon_is_named(stateless):
    """Entry is over six years, and follow-up closes a year later."""
    rng = np.random.default_rng(0)
    entry, event = rng.uniform(0, 6, 600), rng.exponential(7.2, 600)
    rows = ROWS.assign(y=(event <= 7 - entry) * 1, years=np.minimum(event, 7 - entry), entry=entry)

    def said(*columns):
        options = {"time_column": "years", "horizon": 3, "adjust_column": columns}
        warnings = ok(Study(stateless).roster(rows.to_csv(), **options))["warnings"]
        return "".join(each["message"] for each in warnings if each["code"] == "few_followed")

    assert "going by 'entry'" in said("age", "entry")
    assert not said("age")
