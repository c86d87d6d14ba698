"""Tables with several rows for a person, and flags that are Y or blank."""

import pandas as pd
import pyreadstat
import pytest

from tests.service.test_forms import hidden, send
from tests.support import Study, codes, groups, ok, refused, sums

ADTTE = """STUDYID,USUBJID,PARAMCD,ANL01FL,y,t
T,S1,OS,Y,0,0
T,S1,PFS,Y,1,0
T,S2,OS,Y,0,1
T,S2,OS,,1,1
T,S3,PFS,Y,0,0
T,S3,OS,Y,1,0
T,S4,DEATH,Y,1,1
"""
RULES = ["paramcd=os", "PARAMCD=Death", "ANL01FL=Y"]


def test_a_roster_is_of_the_rows_that_are_kept(stateless):
    study = Study(stateless)
    assert "keep_where" in refused(study.roster(ADTTE))["detail"]
    receipt = ok(study.roster(ADTTE, keep_where=RULES))
    assert (receipt["counts"], receipt["left_out"]) == (groups(1, 1, 1, 1), 0)
    assert receipt["read"]["rows"]["skipped"] == {"not among the rows to keep": 3}
    assert (sums(receipt["read"]), codes(receipt)) == (True, set())
    assert "no_row_kept" in codes(ok(study.roster(ADTTE, keep_where=RULES[::2])))


@pytest.mark.parametrize(
    ("rule", "said"),
    [("PARAMCD=TTP", "'DEATH', 'OS', 'PFS'"), ("PARAM=OS", "no column 'PARAM'"), ("OS", "“=”")],
)
def test_a_rule_that_keeps_nothing_is_refused(stateless, rule, said):
    assert said in refused(Study(stateless).roster(ADTTE, keep_where=rule))["detail"]


@pytest.mark.parametrize("rule", ["visit=1", "visit=baseline"])
def test_in_a_data_set_a_value_is_a_code_or_a_label(stateless, tmp_path, rule):
    rows = pd.DataFrame({"id": [1, 1, 2, 2], "visit": [1, 2, 1, 2], "y": 0, "t": [0, 1, 1, 1]})
    labels = {"visit": {1: "Baseline", 2: "Year 1"}}
    pyreadstat.write_sav(rows, path := tmp_path / "data", variable_value_labels=labels)
    found = ok(Study(stateless).roster(path.read_bytes(), keep_where=rule))
    assert found["counts"] == groups(1, 1, 0, 0)


def test_so_are_results(stateless):
    study = Study(stateless, levels=["no", "yes"], budget=4)
    ok(study.roster(ADTTE, keep_where=RULES))
    ok(study.wave(4), 201)
    file = "record_id,event,result\nS1,baseline,no\nS1,later,yes\nS2,later,no\nS2,baseline,yes\n"
    receipt = ok(study.upload(file, keep_where="event=baseline"))
    stored = {each["sample_id"]: each["z"] for each in study.get("/results")["items"]}
    assert (stored, sums(receipt["read"])) == ({"S1": "no", "S2": "yes"}, True)


def test_the_pages_take_the_rules(fresh):
    review = send(fresh, Study(fresh), "roster", ADTTE.encode())
    roles = {"role-1": "id", "role-4": "outcome", "role-5": "treatment"}
    chosen = hidden(fresh.get(review)) | roles | {"keep_where": "; ".join(RULES)}
    assert "4 people" in fresh.post(review, data=chosen).text


FLAGS = "id,y,t\n1,Y,Y\n2,,Y\n3,Y,\n4,,\n5,,\n"


def test_a_flag_is_blank_for_no(stateless):
    study, named = Study(stateless), {"outcome_value": "Y", "treatment_value": "Y"}
    assert "`outcome_value`" in refused(study.roster(FLAGS))["detail"]
    assert ok(study.roster(FLAGS, **named))["counts"] == groups(2, 1, 1, 1)
    assert "value is missing" in refused(study.roster(FLAGS + "6,N,Y\n", **named))["detail"]
