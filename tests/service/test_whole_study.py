"""Studies from nothing to their reports, in Chromium, by clicks and file choosers alone.

Set SCREENSHOTS to a folder to get a picture of each page, and the printed report.
"""

import os
from contextlib import ExitStack, closing

import httpx
import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from service.access import keys
from service.storage.database import Database
from tests.browsing import Person
from tests.people import cohort
from tests.proxies import nginx
from tests.servers import Server
from tests.service.test_browser import CHROMIUM
from tests.service.test_report import numbers
from tests.service.test_survival_studies import followed
from tests.support import ok

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not CHROMIUM, reason="no Chromium on PATH")]
expect.set_options(timeout=60_000)

# With the first seed, the study is one of the few sound ones that a check holds back.
ROWS = cohort(1200, seed=1).rename(columns={"y": "relapse", "t": "late_stage"})
FOLLOWED = followed(900).rename(columns={"t": "radiation"})
CALLS = FOLLOWED.assign(
    TP53=np.where(FOLLOWED.gene > 0, "present", "absent"),
    KRAS=np.where(FOLLOWED.ferritin > 90, "present", "absent"),
    APOE=np.random.default_rng(2).choice(["e2", "e3", "e4"], len(FOLLOWED)),
)[["TP53", "KRAS", "APOE"]]
SHOTS = os.environ.get("SCREENSHOTS")


@pytest.fixture(params=["with a mouse", "by keyboard, without JavaScript, under a prefix"])
def people(request, tmp_path):
    plain, url = "keyboard" in request.param, f"sqlite:///{tmp_path}/site.db"
    with ExitStack() as stack:
        address = stack.enter_context(Server(url, *["--root-path=/deconfound"] * plain)).address
        address = stack.enter_context(nginx(address)) if plain else address
        database = stack.enter_context(closing(Database(url)))
        browser = stack.enter_context(sync_playwright()).chromium.launch(executable_path=CHROMIUM)
        secrets = [keys.create(database, role, role) for role in ("admin", "lab")]
        album = SHOTS and f"{SHOTS}/{request.function.__name__}"
        both = [Person(browser, address, key, plain, album) for key in secrets]
        yield both
        browser.close()
    for each in both:
        assert [url for url in each.requested if not url.startswith((address, "data:"))] == []
        assert [text for text in each.said if "Content Security" in text] == []


def start(admin, roster):
    admin.sees("no studies yet", "front")
    admin.press("Planner", "link")
    admin.sees("Error against budget", "planner")
    admin.press("Start a study with these numbers", "link")
    admin.fill("Name", "Stage and <relapse>")
    admin.fill("Budget, in tests", 150)
    admin.fill("Margin, in percentage points", 7.5)
    admin.fill("What a test can find", "good, good")
    admin.unfold("Sampling and analysis")
    admin.fill("Seed", "fixed")
    admin.press("Start the study")
    admin.sees("Names must differ", "new-study")
    admin.fill("What a test can find", "good, poor")
    admin.press("Start the study")
    admin.sees("Order a first wave", "study-new")
    admin.upload(roster, "Upload the roster")
    for column, role in {
        "relapse": "Outcome",
        "late_stage": "Treatment",
        "age": "Covariate",
        "reading": "Proxy",
    }.items():
        admin.choose(column, role)
    admin.press("Preview")
    admin.sees("1,200 people", "roster")
    admin.press("Confirm and store")
    admin.sees("The roster is stored", "roster-stored")


def run_wave(admin, lab, folder):
    admin.press("Order the wave")
    admin.sees("samples to test", "study-waiting")
    lab.press("Outstanding work", "link")
    lab.sees("Stage and <relapse>", "lab")
    ids = [row["sample_id"] for row in lab.download("as CSV")]
    calls = [f"{name},{'Unfav' if ROWS.gene[name] else 'good'}" for name in ids]
    (file := folder / f"{ids[0]}.csv").write_text("\n".join(["Sample,Call", *calls, "NTC,"]))
    lab.upload(file, "Upload results")
    lab.sees("“Unfav” means", "results-unknown")
    lab.choose("“Unfav” means", "poor")
    lab.press("Preview")
    lab.sees(f"{len(ids)} results", "results")
    lab.press("Confirm and store")
    lab.sees("The results are stored")
    lab.page.reload()
    lab.sees("No test is outstanding", "lab-study")
    admin.page.reload()
    return ids


def test_a_coordinator_and_a_lab_carry_a_study_to_its_report(people, tmp_path):
    admin, lab = people
    ROWS.to_csv(roster := tmp_path / "roster.csv")
    start(admin, roster)
    tested = run_wave(admin, lab, tmp_path)
    admin.unfold("Other steps")
    admin.unfold("Correct or retract")
    admin.fill("Sample id", tested[0])
    admin.fill("Reason", "read again")
    admin.choose("New level", "good" if ROWS.gene[tested[0]] else "poor")
    admin.press("Store the change")
    admin.sees("The change is in the ledger")
    for _ in range(8):
        step = admin.page.locator(".next button").inner_text()
        if step == "Raise the budget":
            admin.press(step)
            admin.sees("The budget is raised")
        elif step == "Order the wave":
            tested += run_wave(admin, lab, tmp_path)
    admin.sees("The study has reached ±7.5 percentage points", "report")
    admin.print_page()
    assert len(admin.download("ledger")) == len(tested) + 1
    assert sum(row["status"] == "tested" for row in admin.download("analysis file")) == len(tested)
    admin.press("Archive the study")
    admin.sees("This study is archived")
    admin.press("Studies", "link")
    admin.press("Archived studies", "link")
    admin.sees("accuracy reached", "studies")


def start_with_a_panel(admin):
    admin.press("Start a study", "link")
    admin.fill("Name", "Radiation and relapse")
    admin.fill("What is tested", "Tumour panel")
    admin.fill("Budget, in tests", 300)
    admin.unfold("Several confounders")
    admin.fill("The confounders, one to a line", "TP53\nKRAS\nAPOE: e2, e3, e4")
    admin.choose("They are adjusted for", "Each on its own (a panel)")
    admin.unfold("Sampling and analysis")
    admin.fill("Seed", "fixed")
    admin.look("new-study")
    admin.press("Start the study")
    admin.sees("no cohort yet", "study-new")


def describe_follow_up(admin, event):
    roles = {"radiation": "Treatment", "end": "Outcome", "days": "Follow-up time"}
    for column, role in (roles | {"age": "Covariate"}).items():
        admin.choose(column, role)
    admin.fill("Horizon", 1000)
    admin.fill("Values that mean the outcome", event)


def run_panel_wave(admin, lab, size, folder):
    admin.fill("Tests in the wave", size)
    admin.press("Order the wave")
    admin.sees(f"{size} samples to test", "study-waiting")
    lab.press("Outstanding work", "link")
    lab.sees("Radiation and relapse", "lab")
    calls = CALLS.loc[[row["sample_id"] for row in lab.download("as CSV")]]
    calls.iloc[0], calls.iloc[1, 0] = "no call", "no call"  # a failed test, and a failed marker
    calls.to_csv(file := folder / f"{calls.index[0]}.csv")
    lab.upload(file, "Upload results")
    lab.sees(f"{size - 1} results and 1 failed test", "results")
    lab.press("Confirm and store")
    lab.sees("The results are stored", "lab-study")
    admin.page.reload()


def estimate_of(admin, **query):
    address, _, study = admin.page.url.partition("?")[0].rpartition("/studies/")
    headers = {"Authorization": f"Bearer {admin.key}"}
    url = f"{address}/v1/studies/{study}/estimate"
    return ok(httpx.get(url, params=query, headers=headers, timeout=60))


def assert_states(paragraph, estimate):
    """It gives the effect in bold, and then the interval, in percentage points to one decimal."""
    effect = paragraph.locator("strong").inner_text()
    sign = -1 if "lower" in effect else 1
    level, low, high = numbers(paragraph.inner_text().partition(effect)[2].partition(")")[0])
    interval = estimate["interval"]
    expected = np.array([estimate["ate"], interval["level"], interval["low"], interval["high"]])
    assert [sign * numbers(effect)[0], level, low, high] == pytest.approx(100 * expected, abs=0.05)


def test_a_survival_study_with_a_panel_is_amended_and_analysed_further(people, tmp_path):
    admin, lab = people
    roster, rows = tmp_path / "roster.csv", FOLLOWED[["radiation", "end", "days", "age", "site"]]
    start_with_a_panel(admin)
    rows[:850].to_csv(roster)
    admin.upload(roster, "Upload the roster")
    admin.sees("What each column is", "columns")
    describe_follow_up(admin, "relapse")
    admin.fill("Values that mean a competing event", "death")
    admin.press("Preview")
    admin.sees("850 people", "roster")
    for row in ("end death a competing event", "end alive censored", "radiation 1 treated"):
        expect(admin.page.get_by_role("row", name=row)).to_be_visible()
    admin.press("Confirm and store")
    admin.sees("The roster is stored", "roster-stored")
    run_panel_wave(admin, lab, 160, tmp_path)
    before = estimate_of(admin)
    assert_states(admin.page.locator("p.lead"), before)

    rows.to_csv(roster)
    admin.unfold("Other steps")
    admin.unfold("Amend the roster")
    admin.look("other-steps")
    admin.upload(roster, "Upload the roster")
    admin.fill("Reason for the amendment", "A clinic sent its list late")
    admin.press("Preview")
    admin.sees("900 people", "amendment")
    admin.press("Confirm and store")
    admin.sees("The roster is stored")
    run_panel_wave(admin, lab, 100, tmp_path)

    admin.unfold("Other steps")
    admin.unfold("Further analyses")
    admin.upload(roster, "Upload the analysis")
    admin.fill("Name of the analysis", "Relapse or death")
    describe_follow_up(admin, "relapse; death")
    admin.press("Preview")
    admin.sees("900 people", "analysis")
    admin.press("Confirm and store")
    admin.sees("The analysis is stored", "report")
    admin.print_page()

    own, further = estimate_of(admin), estimate_of(admin, analysis="Relapse or death")
    assert len({before["ate"], own["ate"], further["ate"]}) == 3
    assert (own["flow"]["in_cohort"], own["flow"]["tested"]) == (900, 258)
    assert_states(headline := admin.page.locator("p.lead"), own)
    expect(headline).to_contain_text("adjusted for TP53, KRAS, APOE and age")
    assert_states(
        admin.page.locator("h3:text-is('Relapse or death') ~ p:has(strong)").first, further
    )
    expect(admin.page.get_by_label("Markers").locator("tbody th")).to_have_text(
        ["TP53: present against absent", "KRAS: present against absent", "APOE: e4 against e2"]
    )
    amendments = admin.page.get_by_role("list", name="Amendments")
    expect(amendments).to_contain_text("with results in")
    expect(amendments).to_contain_text("A clinic sent its list late")
    admin.press("Studies", "link")
    admin.sees("Radiation and relapse", "studies")
