"""The report's numbers, against the API's and the roster's."""

import html
import re
from itertools import pairwise
from xml.etree import ElementTree

import numpy as np
import pytest

from service.fields import Labels
from service.pages.parts import wording
from service.pages.report import genotypes
from service.studies.calls import CallMap
from service.studies.spec import StudySpec
from tests.people import cohort, run_wave, study_of
from tests.service import test_methods as methods
from tests.service.test_sample_record import analysis_file
from tests.service.test_survival_studies import COMPETING, SURVIVAL, TIMED, followed
from tests.support import COUNTS, Study, ok

ROWS = cohort().assign(w=np.tile([1, 2, 5], 200), carrier=lambda rows: (rows.ferritin > 80) * 1)
AGE = {"adjust_column": ["age", "site"]}
GENE = {"labels": {"confounder": "rs123"}}
MARKERS = {"confounders": [{"name": "carrier", "levels": 2}, {"name": "rs123", "levels": 3}]}
PANEL = {**MARKERS, "confounder_model": "additive", "focus": "carrier"}
TIME = {**TIMED, "outcome_column": "end", "outcome_value": "relapse"}
# For each kind: the rows, how they are read, the study's fields, and words of its headline.
KINDS = {
    "by person": (ROWS, AGE, GENE, "adjusted for rs123, age and site."),
    "counts": (ROWS, {}, GENE, "with treatment than without"),
    "strata": (ROWS, {"covariate_column": "site"}, GENE, "and the strata (north, south, west)"),
    "smoothed": (ROWS, {}, {"estimator": "smoothed"}, "the tested confounder (0, 1, 2)"),
    "case-control": (ROWS, {}, {"outcome_prevalence": 0.05}, "risk of the outcome"),
    "weights": (ROWS, {"weight_column": "w"}, GENE, "adjusted for rs123."),
    "quantity": (
        ROWS,
        {"outcome_column": "reading", "outcome_type": "continuous"},
        GENE,
        "mean of “reading”",
    ),
    "time": (followed(), TIME, {}, "time 1,000 (days)"),
    "survival": (
        followed(),
        {**SURVIVAL, "censored_value": ["alive", "death"]},
        {},
        "1,000 (days)",
    ),
    "competing": (followed(), COMPETING, GENE, "“end = relapse” by time 1,000 (days)"),
    "measure": (ROWS, AGE, {"measure": {"name": "ferritin", "log": True}}, "for ferritin, age"),
    "joint": (ROWS, {}, MARKERS, "adjusted for carrier and rs123."),
    "panel": (ROWS, AGE, {**PANEL, "estimand": "z_effect"}, "for treatment, rs123, age and site"),
    "interaction": (ROWS, AGE, {**PANEL, "estimand": "interaction"}, "With carrier at “1”"),
}
# The sentences of each kind's Methods, less those after a minus. Some tests fail in every kind.
FROM_COUNTS, BY_PERSON = f"{methods.COUNTS} lost_in_group", f"{methods.PEOPLE} lost_modelled"
ADJUSTED, COX = f"{BY_PERSON} missing_covariates", f"{methods.COX} lost_modelled"
OF_PANEL = f"{ADJUSTED} equilibrium -imputed imputed_panel ridge -aim_ate"
SAYS = {
    "by person": f"{ADJUSTED} equilibrium",
    "counts": f"{FROM_COUNTS} equilibrium",
    "strata": f"{FROM_COUNTS} equilibrium strata",
    "smoothed": f"{FROM_COUNTS} smoothed_shares smoothed_interval",
    "case-control": f"{FROM_COUNTS} case_control -rule_unmet rule_met",
    "weights": f"{BY_PERSON} equilibrium weights",
    "quantity": f"{BY_PERSON} equilibrium quantity -logistic linear -newcombe welch -e_value",
    "time": f"{ADJUSTED} horizon ipcw_cox no_competing",
    "survival": COX,
    "competing": f"{COX} equilibrium competing cause_specific",
    "measure": ADJUSTED,
    "joint": f"{FROM_COUNTS} equilibrium",
    "panel": f"{OF_PANEL} aim_z_effect set_to_value",
    "interaction": f"{OF_PANEL} aim_interaction within_level",
}


def text_of(markup):
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", markup)).split())


def page_of(study):
    page = study.api.get(f"/studies/{study.id}")
    assert page.status_code == 200
    return page.text


def table(page, name):
    """Each row's cells, by its heading. A later row takes the place of one of the same name."""
    found = re.search(f'aria-label="{name}".*?<tbody>(.*?)</table>', page, re.DOTALL)[1]
    rows = [re.findall("<t[hd].*?</t[hd]>", row, re.DOTALL) for row in found.split("<tr")[1:]]
    return {text_of(row[0]): [text_of(cell) for cell in row[1:]] for row in rows}


def numbers(text):
    plain = text.replace("−", "-").replace(",", "")
    return [float(each) for each in re.findall(r"-?\d+\.?\d*(?:e-\d+)?", plain)]


def flow_of(study):
    """The diagram's figures by name, once it is seen that they add up."""
    drawing = ElementTree.fromstring(study.api.get(f"/studies/{study.id}/figures/flow.svg").content)
    lines = [
        (g.get("font-weight") == "bold", g[0].text, g[1].text) for g in drawing.findall("{*}g")
    ]
    stages = [n for n, line in enumerate(lines) if line[0]]
    for start, end in pairwise(stages):
        own, *rest = (figure for _, _, figure in lines[start:end])
        changes = sum(numbers(each)[0] for each in rest if each[0] in "+−")
        assert numbers(own)[0] + changes == numbers(lines[end][2])[0]
    return {name: abs(numbers(figure)[0]) for _, name, figure in lines}


def carried_out(api, kind):
    rows, roster, fields, _ = KINDS[kind]
    study = (
        Study(api, **{"seed": "fixed", "budget": 600, **fields})
        if "confounders" in fields
        else None
    )
    if study:
        ok(study.roster(rows.to_csv(), **roster))
        z = {i: {"carrier": int(r.carrier), "rs123": int(r.gene)} for i, r in rows.iterrows()}
    else:
        study = study_of(api, rows, roster, **fields)
        z = rows["ferritin" if "measure" in fields else "gene"].to_dict()
    ids = ok(study.wave(260), 201)["samples"]
    ok(study.send(*({"sample_id": i, "z": z[i] if n > 4 else None} for n, i in enumerate(ids[9:]))))
    return study


@pytest.mark.parametrize("kind", KINDS)
def test_the_reports_numbers_are_the_apis_and_its_methods_are_its_kinds(api, kind):
    study = carried_out(api, kind)
    page, found = page_of(study), study.get("/estimate")
    headline = text_of(page[page.index("<h2>The effect (interim)") : page.index("<figure")])
    assert KINDS[kind][-1] in headline
    methods.assert_says(" ".join(html.unescape(page).split()), f"{methods.ALWAYS} {SAYS[kind]}")

    def shows(text, value, interval):
        scale, places = (1, 3) if kind == "quantity" else (100, 1)
        wanted = [scale * each for each in (value, interval["low"], interval["high"])]
        assert numbers(text.replace("95%", "")) == pytest.approx(wanted, abs=0.51 * 10**-places)

    leads = re.findall(r" is ([\d.]+) [a-z ]+ (higher|lower) .*?difference ([^,)]*)", headline)
    leads = [f"{'-' * (way == 'lower')}{size} {ends}" for size, way, ends in leads]
    shows(leads[-1], found["ate"], found["interval"])
    if found["estimand"] != "ate":
        aim = found["by_level"][-1][found["estimand"]]
        shows(leads[0], aim["estimate"], aim["interval"])
    crude = re.search(r"Unadjusted, .*? is (.*?\))", headline)[1]
    shows(crude, found["unadjusted"], found["unadjusted_interval"])
    effects = table(page, "Effects")
    shows(" ".join(effects["Average treatment effect"]), found["ate"], found["interval"])
    on_treated = found["effects"]["att"]
    shows(
        " ".join(effects["Effect on the treated"]), on_treated["estimate"], on_treated["interval"]
    )

    flow, counted = flow_of(study), found["flow"]
    assert (flow["In the cohort"], flow["With a result"]) == (counted["in_cohort"], 246)
    assert (flow["Test failed"], flow["Still at the lab"], counted["tested"]) == (5, 9, 246)
    assert flow.get("Censored before the horizon", 0) == counted["censored"]
    assert table(page, "Results by group")["All"][2:4] == ["5 (2.0%)", "246"]

    people = analysis_file(api, study.id)
    tested = people[people.status == "tested"]
    sizes = [(rows.t == arm).sum() for rows in (people, tested) for arm in (1, 0)]
    assert numbers(" ".join(table(page, "Characteristics by arm")["People"])) == sizes
    assert ("Hardy–Weinberg equilibrium</h2>" in page) == ("rs123" in str(KINDS[kind][2]))
    if "confounders" not in KINDS[kind][2]:
        weight = tested.weight / tested.chance_result
        scale = people.weight.groupby([people.y, people.t]).transform("sum")
        weight *= scale[tested.index] / weight.groupby([tested.y, tested.t]).transform("sum")
        values = tested.z.astype(float) if kind == "measure" else 100 * (tested.z == 2)
        means = [np.average(values[tested.t == t], weights=weight[tested.t == t]) for t in (1, 0)]
        row = table(page, "What the tests found, by arm")["ferritin" if kind == "measure" else "2"]
        shown = [numbers(cell)[kind != "measure"] for cell in row[:2]]
        assert shown == pytest.approx(means, abs=0.06)


def test_characteristics_and_genotypes_are_the_rosters(api):
    rows = ROWS.assign(age=ROWS.age.mask(ROWS.index.str.endswith("00")))
    study = study_of(api, rows, {**AGE, "result_column": "gene", "undrawn": "accept"}, **GENE)
    page, arms = page_of(study), [rows[rows.t == arm] for arm in (1, 0)]
    shown, ages = table(page, "Characteristics by arm"), [arm.age for arm in arms]
    wanted = [figure for age in ages for figure in (age.mean(), age.std())]
    smd = (wanted[0] - wanted[2]) / np.sqrt((ages[0].var() + ages[1].var()) / 2)
    assert numbers(" ".join(shown["age"])) == pytest.approx([*wanted, smd, *wanted], abs=0.051)
    assert [numbers(cell)[0] for cell in shown["missing"][:2]] == [a.isna().sum() for a in ages]
    assert numbers(shown["west"][0])[0] == (arms[0].site == "west").sum()
    [row], genes = table(page, "Hardy–Weinberg equilibrium").values(), rows.gene[rows.y == 0]
    assert numbers(row[0]) == np.bincount(genes).tolist()
    assert numbers(row[1]) == pytest.approx([50 * genes.mean()], abs=0.051)
    assert flow_of(study)["Known with the roster"] == 600


@pytest.mark.parametrize(
    ("roster", "marker", "tested"),
    [
        ({"adjust_column": "sex"}, "rs123", True),
        ({"covariate_column": "gender"}, "rs123", True),
        ({}, "chrX:500", False),
    ],
)
def test_equilibrium_on_x_is_tested_in_women_alone(stateless, roster, marker, tested):
    men = np.arange(600) % 2 == 0
    rows = ROWS.assign(sex=2 - men, gender=np.where(men, "M", "F"))
    rows["gene"] = np.where(men, 2 * (np.arange(600) % 3 == 0), rows.gene)
    fields = GENE | {"calls": {"marker": marker, "coding": "genotype"}}
    roster = roster | {"result_column": "gene", "undrawn": "accept"}
    page = page_of(study_of(stateless, rows, roster, **fields))
    assert ("in women alone" in page, "equilibrium</h2>" in page) == (tested, tested)
    for row in table(page, "Hardy–Weinberg equilibrium").values() if tested else ():
        assert numbers(row[0]) == np.bincount(rows.gene[(rows.y == 0) & ~men]).tolist()


@pytest.mark.parametrize("roster", [{}, AGE], ids=["counts", "by person"])
def test_the_flow_adds_up_through_withdrawals_and_amendments(api, roster):
    rows = ROWS.assign(known=ROWS.gene.where(np.arange(600) < 20).astype("Int64"))
    first = {**roster, "result_column": "known", "undrawn": "accept"}
    study = study_of(api, rows[:500], first, budget=600)
    drawn = run_wave(study, rows, 100)
    free = [i for i in rows.index[20:500] if i not in drawn]
    ok(api.post(f"{study.path}/unavailable", json={"sample_ids": free[:3]}))

    def withdraw(*ids):
        body = {"sample_ids": ids, "reason": "asked"}
        assert api.post(f"{study.path}/withdrawals", json=body).is_success

    withdraw(drawn[0], free[3])
    flow = flow_of(study)
    assert (flow["On the roster"], flow["Withdrew consent"]) == (500, 2)
    assert (flow["Known with the roster"], flow["Drawn in a wave"]) == (20, 99)
    ok(api.put(f"{study.path}/analyses/again", content=rows[:500].to_csv()))
    said = set(re.findall(r'data-sentence="(\w+)"', page_of(study)))
    assert {"withdrawn", "further", "undrawn_own" if roster else "undrawn_pooled"} <= said
    later = rows.drop([*drawn[:4], *free[3:6]])
    ok(study.roster(later.to_csv(), **roster, amendment="more people"))
    withdraw(drawn[1], drawn[9])  # the first had been removed
    flow = flow_of(study)
    assert (flow["In the cohort at first"], flow["In the cohort"]) == (500, 592)
    assert (flow["Added by amendment"], flow["Removed by amendment"]) == (100, 5)
    assert (flow["Sample unavailable"], flow["With a result"]) == (3, 115)


def test_a_study_is_interim_until_it_is_done_on_the_front_page_too(fresh):
    study = Study(fresh, counts=COUNTS, epsilon=0.001, budget=400)

    def tags():
        own, listed = (
            re.findall('<span class="tag[^>]*>(.*?)<', page)
            for page in (page_of(study), fresh.get("/").text)
        )
        assert own == listed
        return own

    assert tags() == ["interim", "not started"]
    cells = [{"y": y, "t": t, "z": z, "count": 40} for y in (0, 1) for t in (0, 1) for z in (0, 1)]
    ok(study.send(*cells))
    assert study.get("/estimate")["status"] == "ready"
    assert tags() == ["interim", "under way, target not met"]
    ok(study.patch(epsilon=0.5))
    assert tags() == ["accuracy reached"]


@pytest.mark.parametrize(
    ("kind", "figures"), [("counts", 4), pytest.param("competing", 6, marks=pytest.mark.slow)]
)
def test_each_figure_downloads_as_a_file_of_its_own(api, kind, figures):
    study = carried_out(api, kind)
    page = page_of(study)
    links = re.findall(r'href="([^"]*\.svg)"', page)
    assert len(links) == page.count("<figure") >= figures
    for link in links:
        file = api.get(link)
        assert file.headers["content-type"] == "image/svg+xml"
        assert ElementTree.fromstring(file.content).tag == "{http://www.w3.org/2000/svg}svg"
    assert api.get(f"/studies/{study.id}/figures/strata.svg").status_code == 404


@pytest.mark.parametrize(
    ("treated", "outcome", "neither"),
    [
        ("late stage", "relapse", "late stage: no, relapse: no"),
        ("smokes = Yes", "died = 1", "smokes: no, died: no"),
        ("stage = 3 or 4", "end = death", "stage: neither 3 nor 4, end: not death"),
        ("treatment = 1", "y = 1", "Untreated, no outcome"),
    ],
)
def test_groups_read_naturally(treated, outcome, neither):
    spec = StudySpec(name="a", levels=2, budget=0)
    assert wording.groups(spec, Labels(treated=treated, outcome=outcome), None)["y0t0"] == neither


@pytest.mark.parametrize(
    ("levels", "copies"),
    [
        ("AA AG GG", [0, 1, 2]),
        ("C/T T/T C/C", [1, 2, 0]),
        ("AA Aa aa", [0, 1, 2]),
        ("0/0 0/1 1/1", [0, 1, 2]),
        ("hom het wildtype", [2, 1, 0]),
        ("0 1 2", None),
        ("I II III", None),
        ("low mid high", None),
        ("e2/e3 e3/e3 e3/e4", None),
    ],
)
def test_which_levels_are_genotypes(levels, copies):
    assert genotypes.copies_of("Z", levels.split(), CallMap()) == copies
