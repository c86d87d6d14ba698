import os
import re
import subprocess
import sys
from pathlib import Path
from statistics import fmean

import pytest

from service.wording import checks, warnings
from tests.support import ROOT, ok, serving

PAGES = [ROOT / "README.md", ROOT / "client/README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S))


@pytest.mark.parametrize(
    "page",
    [
        # Each of its commands starts Python anew.
        pytest.param(page, marks=[pytest.mark.slow] * (page.name == "production.md"), id=page.name)
        for page in PAGES
        if blocks(page, "bash")
    ],
)
def test_shell_examples_run(page, tmp_path):
    url = f"sqlite:///{tmp_path}/docs.db"
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    strict = "set -euo pipefail\ncurl() { command curl --fail --noproxy '*' \"$@\"; }\n"
    with serving(url) as api:
        script = strict + blocks(page, "bash").replace("http://127.0.0.1:8000", str(api.base_url))
        environment = {**os.environ, "PATH": path, "DECONFOUND_DATABASE_URL": url}
        done = subprocess.run(
            ["bash", "-xc", script], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
    assert done.returncode == 0, done.stderr
    # What the page shows of the output is in the output.
    for shown in re.findall(r'"\w+": ?[^ ,.{}\[]+(?:\.\d+)?', blocks(page, "jsonc")):
        assert shown.replace(": ", ":") in done.stdout


def test_the_clients_example_runs(stateless, tmp_path, monkeypatch):
    rows = "".join(f"{n},{n % 2},{n // 2 % 2}\n" for n in range(1000))
    (tmp_path / "roster.csv").write_text(f"sample_id,outcome,treatment\n{rows}")
    monkeypatch.chdir(tmp_path)
    names = {"genotype": lambda sample: "absent" if int(sample) % 3 else "present"}
    exec(
        blocks(PAGES[1], "python").replace("http://127.0.0.1:8000", str(stateless.base_url)), names
    )
    assert ok(stateless.get(f"/v1/studies/{names['study'].id}"))["tests"]["spent"] == 400


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_every_warning_code_is_documented():
    section = (
        (ROOT / "docs/errors.md").read_text("utf-8").split("## Warnings")[1].split("## Limits")[0]
    )
    documented = re.findall(r"`(\w+)`", "".join(re.findall(r"^\|[^|]*", section, re.M)))
    catalogue = {**warnings.OF_ESTIMATES, **warnings.OF_PLANS, **warnings.OF_INPUT}
    catalogue |= checks.OF_CHECKS
    assert {key.partition(".")[0] for key in catalogue} - {"part", "figure"} == set(documented)


def test_the_worked_study_prints_what_its_page_shows(stateless, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page, names = ROOT / "docs/worked-study.md", {}
    exec(blocks(page, "python").replace("http://127.0.0.1:8000", str(stateless.base_url)), names)
    assert capsys.readouterr().out == blocks(page, "text")

    found, truth = names["found"], fmean(names["effects"])
    assert found["interval"]["low"] < truth < found["interval"]["high"] < 0 < found["unadjusted"]
    conclusion = re.search(r"^Unadjusted, .*?\n\n", page.read_text("utf-8"), re.M | re.S)[0]
    assert re.findall(r"-?\d+(?:\.\d+)?", conclusion) == [
        *(f"{each:.3f}" for each in (found["unadjusted"], found["ate"], truth)),
        *(str(found["flow"][each]) for each in ("tested", "in_cohort")),
    ]

    report = stateless.get(names["report"]).text
    for shown in f"{-100 * found['ate']:.1f} percentage points", "Late records", "Two years":
        assert shown in report
