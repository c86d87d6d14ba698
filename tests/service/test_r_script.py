"""The script that checks an estimate, run in real R."""

import shutil
import subprocess

import numpy as np
import pytest

from tests.people import cohort, run_wave, study_of
from tests.support import COUNTS, Study, groups, ok, refused

HAS_R = shutil.which("Rscript") and not (
    subprocess.run(
        ["Rscript", "-e", "find.package('survey')"], capture_output=True, check=False
    ).returncode
)
ROWS = cohort(900)
_rng = np.random.default_rng(1)
ROWS["years"] = _rng.exponential(np.exp(1.5 - 0.4 * ROWS.gene - 0.4 * ROWS.t)).round(2) + 0.01
ROWS["cause"] = _rng.choice(3, len(ROWS), p=[0.2, 0.6, 0.2])
ROWS["event"], ROWS["flag"] = (ROWS.cause == 1) * 1, _rng.integers(2, size=len(ROWS))
ROWS["gappy"] = ROWS.age.mask(_rng.random(len(ROWS)) < 0.1)
ADJUSTED = {"adjust_column": ["age", "site"], "proxy_column": "reading"}
TIMED = {**ADJUSTED, "time_column": "years", "horizon": 3, "outcome_column": "event"}
QUANTITY = {"outcome_column": "ferritin", "outcome_type": "continuous"}
SURVIVAL = {**TIMED, "outcome_type": "survival"}
PANEL = {
    "confounders": [
        {"name": "flag", "levels": ["0", "1"]},
        {"name": "gene", "levels": list("012")},
    ],
    "confounder_model": "additive",
}


def in_r(test):
    return pytest.mark.slow(pytest.mark.skipif(not HAS_R, reason="no R with survey")(test))


def download(study, folder, names=("analysis.csv", "analysis.R"), **query):
    for name in names:
        sent = study.api.get(f"{study.path}/{name}", params=query).raise_for_status()
        (folder / name).write_bytes(sent.content)


def run(folder):
    command = ["Rscript", "-e", "source('analysis.R'); write.csv(result, 'result.csv')"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def checked(study, folder, **query):
    """Each estimand's estimate and limits, by R and by the service."""
    download(study, folder, **query)
    done = run(folder)
    assert (done.returncode, done.stderr) == (0, "")
    assert "service" in done.stdout
    lines = (folder / "result.csv").read_text().replace('"', "").splitlines()[1:]
    rows = [line.split(",") for line in lines]
    return {(row[1], row[2]): [float(each) for each in row[3:]] for row in rows}


def counted(api, table, **fields):
    study = Study(api, counts=COUNTS, **fields)
    cells = [(h // 2, h % 2, z, int(n)) for (h, z), n in np.ndenumerate(table) if n]
    ok(study.send(*({"y": y, "t": t, "z": z, "count": n} for y, t, z, n in cells)))
    return study


@in_r
@pytest.mark.parametrize(
    ("table", "fields"),
    [
        ([[90, 12], [55, 10], [13, 25], [4, 71]], {}),
        ([[90, 12], [55, 10], [13, 25], [4, 71]], {"outcome_prevalence": 0.01}),
        ([[9, 0], [5, 1], [3, 2], [0, 7]], {}),
        ([[9, 2, 0], [5, 1, 3], [3, 2, 0], [1, 7, 2]], {"levels": 3}),
    ],
)
def test_from_counts_it_is_the_plug_in(api, tmp_path, table, fields):
    study = counted(api, table, **fields)
    found, ate = checked(study, tmp_path), study.get("/estimate")
    assert found["ate", "R"][0] == pytest.approx(ate["ate"], abs=1e-9)
    limits = ate["interval"]["low"], ate["interval"]["high"]
    assert found["ate", "service"] == pytest.approx([ate["ate"], *limits])


@in_r
@pytest.mark.parametrize(
    ("roster", "fields"),
    [
        (
            {"adjust_column": "gappy", "spline_column": "gappy", "covariate_column": "site"},
            {"estimand": "interaction"},
        ),
        ({**ADJUSTED, "outcome_column": "ferritin", "outcome_type": "continuous"}, {}),
        ({**ADJUSTED, "weight_column": "ferritin"}, {"estimand": "z_effect"}),
        (TIMED, {}),
        (ADJUSTED, {"adjustment": "learned", "estimand": "interaction"}),
        (
            {"adjust_column": "age", "covariate_column": "site", **QUANTITY},
            {"adjustment": "learned"},
        ),
        (ADJUSTED, {"measure": {"name": "f"}, "adjustment": "learned", "estimand": "interaction"}),
        (SURVIVAL, {"estimand": "z_effect"}),
        ({**SURVIVAL, "outcome_column": "cause", "competing_value": 2}, {}),
        (ADJUSTED, {"measure": {"name": "f", "log": True}, "estimand": "interaction"}),
        (ADJUSTED, {"measure": {"name": "f", "spline": True}, "estimand": "z_effect"}),
        (ADJUSTED, {"measure": {"name": "f", "spline": True, "spline_df": 5}}),
        (SURVIVAL, {"hazards": "by_period", "estimand": "z_effect"}),
        ({**SURVIVAL, "outcome_column": "cause", "competing_value": 2}, {"hazards": "by_period"}),
        (ADJUSTED, {**PANEL, "levels": None}),
        (SURVIVAL, {**PANEL, "levels": None, "focus": "gene", "estimand": "interaction"}),
    ],
)
def test_with_everyone_tested_r_fits_the_same_model(api, tmp_path, roster, fields):
    column = "ferritin" if "measure" in fields else "gene"
    known = {"result_column": ["flag", "gene"] if "confounders" in fields else column}
    roster = {"outcome_column": "y", "treatment_column": "t", "undrawn": "accept", **roster}
    found = checked(study_of(api, ROWS, roster | known, **fields), tmp_path)
    for estimand in {"ate", fields.get("estimand", "ate")}:
        (own, low, high), (theirs, *limits) = found[estimand, "R"], found[estimand, "service"]
        assert own == pytest.approx(theirs, abs=0.02 * (high - low))
        assert high - low == pytest.approx(limits[1] - limits[0], rel=0.35)


@in_r
def test_a_further_analysis_after_a_withdrawal(api, tmp_path):
    rows = ROWS[["y", "t", "age", "site", "reading", "gene", "flag"]]
    study = study_of(api, rows, ADJUSTED, policy="adaptive")
    first, *_ = run_wave(study, rows, 300)
    query = {"outcome_column": "flag", "treatment_column": "t", "adjust_column": "age"}
    api.put(
        f"{study.path}/analyses/b", content=rows[:700].to_csv(), params=query
    ).raise_for_status()
    gone = {"sample_ids": [first], "reason": "asked"}
    api.post(f"{study.path}/withdrawals", json=gone).raise_for_status()
    for query in ({}, {"analysis": "b"}):
        found, ate = checked(study, tmp_path, **query), study.get("/estimate", **query)["ate"]
        assert found["ate", "R"][1] < ate < found["ate", "R"][2]
        assert found["ate", "service"][0] == pytest.approx(ate)
    download(study, tmp_path, ["analysis.csv"])
    assert "Download both again" in run(tmp_path).stderr


@in_r
def test_names_and_labels_are_only_data(api, tmp_path):
    odd = ['"); stop("ran") #', "=é\\ `x` 😀", "NA"]
    plain = ROWS[["y", "t", "age", "site", "gene"]]
    renamed = plain.assign(gene=np.array(odd)[plain.gene]).rename(
        columns={"age": odd[0], "site": "weight"}
    )
    known, found = {"result_column": "gene", "undrawn": "accept"}, []
    for rows, fields in ((plain, {}), (renamed, {"levels": odd, "name": odd[0] + odd[1]})):
        study = study_of(api, rows, {**known, "adjust_column": list(rows.columns[2:4])}, **fields)
        found.append(checked(study, tmp_path)["ate", "R"])
    assert found[1] == pytest.approx(found[0])


@in_r
def test_it_says_when_it_has_no_sound_fit(api, tmp_path):
    download(counted(api, [[9, 3], [5, 1], [3, 2], [0, 0]]), tmp_path)
    assert "has no result yet" in run(tmp_path).stderr
    rows = ROWS[["y", "t", "gene"]].assign(rare=ROWS.y * (ROWS.age > 70))
    roster = {"adjust_column": "rare", "result_column": "gene", "undrawn": "accept"}
    download(study_of(api, rows, roster), tmp_path)
    assert "Separation" in run(tmp_path).stdout


def test_a_study_without_an_analysis_file_has_no_script(api):
    unlimited = Study(api, probabilities=groups(0.4, 0.1, 0.2, 0.3))
    assert "analysis file" in refused(api.get(f"{unlimited.path}/analysis.R"), 409)["detail"]
    study = Study.with_roster(api)
    refused(api.get(f"{study.path}/analysis.R", params={"analysis": "none"}), 404)
    assert api.get(f"{study.path}/analysis.R").text.isascii()
