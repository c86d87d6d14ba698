import re

from tests.service.test_forms import ROLES, ROSTER, actions, hidden, send
from tests.support import Study, ok

COLUMNS = {"id_column": "tube", "outcome_column": "dead", "treatment_column": "statin"}


def half_tested(api):
    study = Study(api)
    ok(study.roster(ROSTER, **COLUMNS, adjust_column="age"))
    drawn = ok(study.wave(40), 201)["samples"]
    ok(study.send(*({"sample_id": i, "z": int(i[1:]) // 4 % 2} for i in drawn)))
    return study, drawn


def test_an_amendment_takes_a_reason_and_shows_its_changes_first(api):
    study, _ = half_tested(api)
    assert "Amend the roster" in api.get(f"/studies/{study.id}").text
    review = send(api, study, "roster", ROSTER)
    swapped = ROLES | {"role-1": "treatment", "role-2": "outcome"}
    page = api.post(review, data=hidden(api.get(review)) | swapped)
    assert 'id="roster-amendment-error"' in page.text
    typed = hidden(page) | swapped | {"amendment": "Columns <were> swapped"}
    page = api.post(review, data=typed)
    assert "Changed in treatment</th><td>40</td><td>20</td>" in page.text
    assert "amend_cohort" not in actions(api, study)
    assert api.post(review, data=typed | hidden(page) | {"action": "confirm"}).status_code == 303
    report = api.get(f"/studies/{study.id}").text
    assert re.search("(?s)after wave 1 and batch 1.*40 changed.*Columns &lt;were&gt;", report)


def test_a_withdrawal_asks_first_and_is_stored_once(api):
    study, drawn = half_tested(api)
    path = f"/studies/{study.id}/withdraw"
    typed = {"sample_ids": f"{drawn[0]}; {drawn[1]}", "reason": "By letter", "once": "x"}
    wrong = api.post(path, data=typed | {"sample_ids": "nobody"})
    assert (wrong.status_code, 'id="withdraw-sample_ids-error"' in wrong.text) == (422, True)
    asked = api.post(path, data=typed)
    assert "Erase 2 people" in asked.text
    assert study.get("/estimate")["flow"]["withdrawn"] == 0
    for _ in range(2):
        assert api.post(path, data=typed | {"confirmed": "true"}).status_code == 303
    assert actions(api, study).count("withdraw") == 1
    report = api.get(f"/studies/{study.id}").text
    assert "Withdrew consent −2" in report
    assert re.search(r"(?s)aria-label=\"Waves\".*?<td>40</td>", report)
