import json
import re
import shlex

import pytest
from typer.testing import CliRunner

from service.cli import app
from tests.support import ROOT, Study, ok

FILE = ROOT / "docs/case-cohort.csv"
ROLES = {"outcome_column": "stroke", "treatment_column": "drug", "result_column": "gene"}
FLAGS = [f"--{name.replace('_', '-')}={column}" for name, column in ROLES.items()]


def readme_arguments():
    command = re.search(
        r"^deconfound (analyse .*?)\n```", (ROOT / "README.md").read_text("utf-8"), re.M | re.S
    )
    return [
        str(FILE) if each.endswith(".csv") else each
        for each in shlex.split(command[1].replace("\\\n", ""))
    ]


def analyse(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_the_readmes_command_gives_the_apis_answer_and_leaves_only_its_report(
    stateless, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    study = Study(stateless, budget=0, levels=["normal", "variant"], seed="1")
    ok(study.roster(FILE.read_bytes(), **ROLES, adjust_column="age", drawn_within_column="stroke"))
    expected, done = study.get("/estimate"), analyse(*readme_arguments())
    said, report = " ".join(done.stdout.split()), (tmp_path / "report.html").read_text("utf-8")
    assert [each.name for each in tmp_path.iterdir()] == ["report.html"]
    for text in (said, report):
        assert f"{-100 * expected['ate']:.1f} percentage points lower" in text
    assert "more tests, in adaptive waves, would give a margin" in said
    assert "<svg" in report
    assert not re.search(r'(href|src|action)="[^#]', report)
    assert json.loads(analyse(*readme_arguments()[:-2], "--json").stdout) == expected


def test_levels_are_sorted_as_numbers_and_a_measure_goes_by_its_name(tmp_path):
    rows = [
        f"{n},{n % 2},{n // 2 % 2},{('10', '9.0', '9', 'failed', '')[n % 5]}" for n in range(200)
    ]
    (file := tmp_path / "a.csv").write_text("\n".join(["id,y,t,z", *rows]))
    found = json.loads(analyse("analyse", file, "--result-column=z", "--json").stdout)
    assert (found["levels"], found["flow"]["tested"]) == (["9", "10"], 120)
    found = json.loads(
        analyse("analyse", "--result-column=z", "--measure=z", "--json", file).stdout
    )
    assert [each["level"] for each in found["by_level"]] == [9, 10]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["nothing.csv"], "nothing.csv: No such file"),
        ([FILE], "--result-column: Name the column"),
        ([FILE, *FLAGS, "--delta=5"], "--delta: Input should be less than 1"),
        ([FILE, *FLAGS, "--treatment-column=age"], "with --treatment-value"),
        ([FILE, *FLAGS[:2], "--result-column=age"], "name it with --measure"),
        ([FILE, *FLAGS, "--report", FILE], "would overwrite"),
        ([FILE, *FLAGS, "--amendment=none"], "unrecognized arguments"),
    ],
)
def test_bad_input_gets_a_plain_message(arguments, said):
    done = analyse("analyse", *arguments)
    assert (done.exit_code > 0, done.stdout) == (True, "")
    assert said in done.stderr


@pytest.mark.parametrize(
    ("words", "role", "said"),
    [
        (["a", "b", "Not tested"], "confounder", "Leave the result blank"),
        (["confirmed", "refuted", ""], "outcome", "--levels: Name the two results"),
    ],
)
def test_levels_that_are_in_doubt_are_asked_for(tmp_path, words, role, said):
    rows = "".join(f"{n},{n % 2},{n // 2 % 2},{words[n % 3]}\n" for n in range(60))
    (file := tmp_path / "a.csv").write_text("id,y,t,z\n" + rows)
    assert said in analyse("analyse", file, "--result-column=z", "--role", role).stderr
