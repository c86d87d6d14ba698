"""The pages' forms, sent as a browser without JavaScript would send them."""

import re
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from html import unescape

import pytest

from service.access import keys
from service.app import ROUTERS
from service.pages.uploads import keeping
from tests.support import COUNTS, Study, groups, ok

ROSTER = "Export of 3 May\n\ntube,dead,statin,age,secret\n" + "".join(
    f"T{n},{n % 2},{n // 2 % 2},{40 + n % 31},hush\n" for n in range(80)
)
ROLES = {"role-0": "id", "role-1": "outcome", "role-2": "treatment", "role-3": "adjust"}


def hidden(page):
    found = re.findall(r'type="hidden" name="(.*?)" value="(.*?)"', page.text)
    return {name: unescape(value) for name, value in found}


def send(api, study, kind, content):
    """The address of its review."""
    sent = api.post(f"/studies/{study.id}/{kind}", files={"file": ("a.csv", content)})
    assert sent.status_code == 303, sent.text
    return sent.headers["location"]


def actions(api, study):
    return [
        each["action"] for each in ok(api.get("/v1/audit", params={"study_id": study.id}))["items"]
    ]


def twice(api, path, data):
    with ThreadPoolExecutor(2) as pool:
        return {
            answer.status_code for answer in pool.map(lambda _: api.post(path, data=data), "ab")
        }


@pytest.mark.slow
def test_a_study_starts_from_the_planners_numbers(api):
    planner = api.get("/planner", params={"epsilon": 0.07}).text
    page = api.get(unescape(re.search('href="(/new-study.*?)"', planner)[1])).text
    typed = dict(
        re.findall(r'(?s)<input type="(?:text|number)"[^>]* name="(.*?)"[^>]* value="(.*?)"', page)
    )
    made = api.post("/new-study", data=typed | {"name": "From the planner", "aim": "epsilon"})
    found = ok(api.get("/v1" + made.headers["location"]))
    assert (found["counts"], found["epsilon"], found["levels"]) == (
        COUNTS,
        0.07,
        ["absent", "present"],
    )


def test_an_error_stands_beside_its_field_and_loses_nothing(api):
    typed = {"name": '"><b>', "budget": "9", "levels": "a, b", "scenario.prevalence": "3"}
    page = api.post("/new-study", data=typed)
    assert page.status_code == 422
    assert 'id="new-study-scenario.prevalence-error"' in page.text
    assert 'value="&#34;&gt;&lt;b&gt;"' in page.text
    study = Study(api, counts=COUNTS, budget=50)
    page = api.post(f"/studies/{study.id}/wave", data={"size": "77"})
    assert (page.status_code, 'value="77"' in page.text) == (409, True)
    assert re.search('id="wave-size-error">50 tests are left', page.text)
    page = api.post(f"/studies/{study.id}/counts", data={"y0t0-0": "5", "y1t1-1": "500"})
    assert 'id="counts-y1t1-1-error"' in page.text


def test_a_margin_typed_in_points_is_questioned_once_the_outcome_is_a_quantity(api):
    review = send(api, Study(api, epsilon=0.02), "roster", ROSTER)
    roles = ROLES | {"role-1": "", "role-3": "outcome", "outcome_type": "continuous"}
    assert "±0.02 units of age" in api.post(review, data=hidden(api.get(review)) | roles).text


def test_each_step_sent_twice_is_stored_once(api):
    study = Study(api, counts=COUNTS, budget=50)
    for step, data in (
        ("wave", {"size": "30"}),
        ("counts", {"y0t0-0": "7", "y1t1-1": "2", "y1t1-2": "1"}),
        ("cancel", {"number": "1"}),
        ("settings", {"budget": "60", "aim": "target.ratio", "target.ratio": "1.5"}),
        ("archive", {"archived": "true"}),
    ):
        assert twice(
            api, f"/studies/{study.id}/{step}", data | {"once": "x", "confirmed": "true"}
        ) == {303}
    assert actions(api, study)[1:] == [
        "order_wave",
        "record_results",
        "cancel_wave",
        *["change_study"] * 2,
    ]
    found = study.get()
    assert (found["tests"]["spent"], found["target"], found["archived"]) == (
        10,
        {"ratio": 1.5},
        True,
    )
    assert study.revealed() == groups([7, 0], [0, 0], [0, 0], [0, 2])


def test_a_roster_is_stored_only_as_previewed_and_then_forgotten(fresh, database):
    study = Study(fresh)
    review = send(fresh, study, "roster", ROSTER)
    first = fresh.get(review)
    assert "T0 · T1" in first.text
    wrong = fresh.post(review, data=hidden(first) | ROLES | {"role-1": "", "role-4": "outcome"})
    assert 'id="roster-role-4-error"' in wrong.text
    preview = fresh.post(review, data=hidden(first) | ROLES | {"action": "preview"})
    preview = fresh.get(preview.headers["location"])
    assert "80 people" in preview.text
    confirm = hidden(preview) | ROLES | {"action": "confirm"}
    assert "You changed a choice" in fresh.post(review, data=confirm | {"role-3": ""}).text
    assert not study.get()["has_roster"]
    assert twice(fresh, review, confirm) == {303}
    assert "The roster is stored" in fresh.get(review).text
    assert actions(fresh, study) == ["create_study", "put_cohort"]
    assert [each["name"] for each in study.get()["columns"]] == ["age"]
    with database.read() as tx:
        assert tx.exec_driver_sql("SELECT count(*) FROM kept_parts").scalar() == 0


def test_a_kept_file_is_its_senders_alone_and_expires(fresh, database, monkeypatch):
    study = Study(fresh)
    own, other = ({"Authorization": f"Bearer {keys.create(database, n, 'admin')}"} for n in "ab")
    fresh.headers.update(own)
    live = send(fresh, study, "roster", ROSTER)
    assert [fresh.get(live, headers=each).status_code for each in (own, other)] == [200, 404]
    monkeypatch.setattr(keeping, "KEPT_FOR", timedelta(0))
    assert fresh.get(send(fresh, study, "roster", ROSTER + "\n")).status_code == 404
    keeping.sweep(database)
    with database.read() as tx:
        assert tx.exec_driver_sql("SELECT count(*) FROM kept_parts").scalar() == 1


@pytest.mark.parametrize(("role", "remembered"), [("admin", {"Pos": "present"}), ("lab", {})])
def test_unknown_calls_are_mapped_there_and_then(fresh, database, role, remembered):
    study = Study.with_roster(fresh, labels={"treated": "statin"})
    one, two, three = ok(study.wave(3), 201)["samples"]
    admin = fresh.headers["Authorization"] = f"Bearer {keys.create(database, 'admin', 'admin')}"
    fresh.headers["Authorization"] = f"Bearer {keys.create(database, 'sender', role)}"
    review = send(fresh, study, "results", f"id,call\n{one},Pos\n{two},absent\n{three},<b>")
    asking = fresh.get(review)
    assert ("“&lt;b&gt;” means" in asking.text, "Confirm and store" in asking.text) == (True, False)
    mapped = {"level-0": "1", "level-1": "failed"}
    preview = fresh.post(review, data=hidden(asking) | mapped)
    assert twice(fresh, review, hidden(preview) | mapped | {"action": "confirm"}) == {303}
    retraction = {"sample_id": two, "change": "retract", "reason": "wrong tube"}
    seen = fresh.post(f"/studies/{study.id}/correction", data=retraction, follow_redirects=True)
    assert ("statin" in seen.text, "Wave 1 has 1 sample to" in seen.text) == (role == "admin", True)
    fresh.headers["Authorization"] = admin
    assert study.standing() == {one: "present", three: None}
    assert {k: v for each in study.get()["calls"] for k, v in each["aliases"].items()} == remembered
    assert ("Forget “Pos”" in fresh.get(f"/studies/{study.id}").text) == bool(remembered)
    assert fresh.post(f"/studies/{study.id}/forget", data={"call": "Pos"}).status_code == 303
    assert "“Pos” means" in fresh.get(send(fresh, study, "results", f"id,call\n{one},Pos")).text


def test_a_doubtful_column_is_settled_on_the_page(fresh):
    study = Study.with_roster(fresh)
    one, two = ok(study.wave(2), 201)["samples"]
    content = f"id,call,Stav\n{one},present,Hotovo\n{two},absent,Zrušeno"
    asking = fresh.get(review := send(fresh, study, "results", content))
    assert "do not count as “Rows to leave out”" in asking.text
    settled = {"skip_where": "Stav=Zrušeno; Stav=Chyba"}
    preview = fresh.post(review, data=hidden(asking) | settled)
    fresh.post(review, data=hidden(preview) | settled | {"action": "confirm"})
    assert study.standing() == {one: "present"}


def test_a_lab_lists_its_work_across_studies(fresh, database):
    studies = [
        Study.with_roster(fresh, name=name) for name in ("open", "done", "archived", "other")
    ]
    for study in (*studies, Study(fresh, counts=COUNTS)):
        ok(study.wave(4), 201)
    ok(studies[1].cancel(1))
    ok(studies[2].patch(archived=True))
    for name, only, expected in (
        ("all", None, ["open", "other"]),
        ("one", studies[3].id, ["other"]),
    ):
        fresh.headers["Authorization"] = f"Bearer {keys.create(database, name, 'lab', only)}"
        work = ok(fresh.get("/v1/pick-lists"))["items"]
        assert [(w["name"], w["pick_lists"][0]["outstanding"]) for w in work] == [
            (n, 4) for n in expected
        ]
        assert re.findall(r'href="/lab/[^"]*">(\w+)</a></h2>', fresh.get("/").text) == expected


def test_no_form_works_from_another_site(fresh, database):
    study = Study(fresh, counts=COUNTS)
    forms = [
        r.path
        for each in ROUTERS
        for r in each.routes
        if "POST" in r.methods and "/v1" not in r.path
    ]
    foreign = (
        {"Origin": "https://elsewhere.example"},
        {"Sec-Fetch-Site": "same-site"},
        {"Origin": "null"},
    )
    for keyed in (False, True):
        if keyed:
            fresh.post("/sign-in", data={"key": keys.create(database, "admin", "admin")})
        for path, headers in ((path, headers) for path in forms for headers in foreign):
            sent = fresh.post(
                path.format(id=study.id, token="a"), data={"size": 1}, headers=headers
            )
            assert sent.status_code == 403
        own = fresh.post(f"/studies/{study.id}/wave", data={"size": 1, "confirmed": "true"})
        assert own.status_code == 303
