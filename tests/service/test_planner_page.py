"""From the planner to a study with its roster."""

import re
from html import unescape
from xml.etree import ElementTree

import pytest

from tests.support import COUNTS, Study, groups, ok

SMALL = groups(300, 200, 30, 60)


def link(page, path):
    return unescape(re.search(f'href="({path}\\?.*?)"', page)[1])


def value(page, name):
    return re.search(f'(?s)name="{name}"[^>]* value="(.*?)"', page)[1]


@pytest.mark.parametrize(
    ("query", "aim", "typed"),
    [
        ("epsilon=0.035", "epsilon", "3.5"),
        ("target=epsilon&epsilon=0.035", "epsilon", "3.5"),
        ("aim=epsilon&epsilon=0.5", "epsilon", "0.5"),
        ("target=ratio&epsilon=1.4", "target.ratio", "1.4"),
        ("target=full_cohort&epsilon=1.2", "target.full_cohort", "1.2"),
        ("aim=target.ratio&epsilon=8&target.ratio=1.4", "target.ratio", "1.4"),
    ],
)
def test_a_link_means_the_same_target_there_and_back(api, query, aim, typed):
    page = api.get(f"/new-study?{query}").text
    assert (value(page, aim), f'value="{aim}" checked' in page) == (typed, True)
    back = link(page, "/planner")
    assert f"aim={aim}&" in back
    assert f"&{aim}={typed}" in back


def test_the_planner_leads_with_one_budget_in_points(api):
    plan = ok(api.post("/v1/plans", json={"counts": COUNTS, "budget": 9, "epsilon": 0.09}))
    page = api.get("/planner?aim=epsilon&epsilon=9").text
    unfolded = re.sub(r"(?s)<details.*?</details>", "", page)
    assert re.findall(r"(\d[\d,]*) tests", unfolded) == [f"{plan['budget_needed']:,}"]
    assert "±9 percentage points" in unfolded
    assert "±0.0" not in page
    scenario = {"prevalence": 0.3, "odds_ratio_treatment": 8, "odds_ratio_outcome": 8}
    body = {"counts": COUNTS, "budget": 400, "epsilon": 0.09, "scenario": scenario}
    budget = ok(api.post("/v1/plans", json=body))["budget_needed"]
    assert f">{budget:,}</td>" in page.split("Common, strong")[1].split("</tr>")[0]
    onward = api.get(link(page, "/new-study")).text
    assert (value(onward, "epsilon"), value(onward, "budget")) == ("9", str(plan["budget_needed"]))


def test_a_study_from_counts_is_offered_its_roster_first(api):
    page = api.get(f"/studies/{Study(api, counts=SMALL).id}").text
    assert page.index("Upload the roster") < page.index("Order the wave")


@pytest.mark.parametrize(
    ("planned", "found", "says"),
    [
        (SMALL, (300, 200, 30, 60), None),
        (SMALL, (280, 215, 38, 51), None),
        (groups(100, 100, 100, 100), (90, 110, 105, 95), None),
        (SMALL, (30, 60, 300, 200), "outcome's coding looks reversed"),
        (SMALL, (205, 290, 57, 33), "treatment's coding looks reversed"),
        (groups(100, 105, 10, 14), (105, 100, 14, 10), "treatment's coding looks reversed"),
        (SMALL, (60, 30, 200, 300), "both outcome and treatment"),
        (SMALL, (300, 30, 200, 60), "look swapped"),
        (SMALL, (150, 100, 15, 30), "has 150 in y0t0 (planned 300), 100 in y0t1"),
    ],
)
def test_a_roster_that_contradicts_the_plan_is_pointed_out(api, planned, found, says):
    rows = [f"{h}-{n},{h // 2},{h % 2}" for h, size in enumerate(found) for n in range(size)]
    file = {"file": ("a.csv", "\n".join(["id,y,t", *rows]))}
    study = Study(api, counts=planned)
    review = api.post(f"/studies/{study.id}/roster", files=file).headers["location"]
    assert ("contradicts the counts" in api.get(review).text) == bool(says)
    receipt = ok(api.put(f"/v1/studies/{study.id}/cohort", content=file["file"][1]))
    said = [w["message"] for w in receipt["warnings"] if w["code"] == "counts_contradicted"]
    assert [says in each for each in said] == [True] * bool(says)


def test_the_chart_downloads_as_it_is_drawn(api):
    page = api.get("/planner", params={**SMALL, "epsilon": 0.15}).text
    file = api.get(unescape(re.search(r'href="(/planner/error.svg[^"]*)"', page)[1]))
    assert ElementTree.fromstring(file.content).tag == "{http://www.w3.org/2000/svg}svg"
    lines = re.findall(' d="[^"]*"', file.text)
    assert lines
    assert all(line in page for line in lines)
    assert api.get("/planner/error.svg", params={"y0t0": "many"}).status_code == 422
