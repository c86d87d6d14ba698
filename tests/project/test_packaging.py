import subprocess
import sys
import tomllib

import pytest

from tests.lab_files import workbook
from tests.servers import Server
from tests.service.test_analyse import readme_arguments
from tests.support import ROOT, Study, ok, refused


def install(folder, project, versions=ROOT / "constraints.txt"):
    """Build a wheel, and install it alone in a new environment."""
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "-w", folder, project], check=True)
    subprocess.run([sys.executable, "-m", "venv", folder / "env"], check=True)
    [wheel] = folder.glob("*.whl")
    own = [folder / "env/bin/pip", "--quiet", "install", "-c", versions, wheel]
    subprocess.run(own, check=True)
    return folder / "env/bin"


@pytest.mark.slow
def test_the_wheel_works_from_another_folder(tmp_path):
    command = install(tmp_path, ROOT) / "deconfound"
    assert "gives 0.028" in subprocess.check_output([command, "demo"], cwd=tmp_path, text=True)
    assert "185 ×" in subprocess.check_output(
        [command, "reproduce", "--quick"], cwd=tmp_path, text=True
    )
    subprocess.run([command, *readme_arguments()], cwd=tmp_path, check=True)
    assert "Methods" in (tmp_path / "report.html").read_text("utf-8")
    with Server("", command=[command, "serve"], cwd=tmp_path) as server, server.client() as api:
        ok(api.get("/readyz"))
        assert [api.get(page).status_code for page in ("/planner", "/docs")] == [200, 200]
    assert (tmp_path / "deconfound.db").exists()


@pytest.mark.slow
def test_the_demo_runs_on_the_lowest_versions_allowed(tmp_path):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    lowest = [each.split(",")[0].replace(">=", "==") for each in project["dependencies"]]
    (tmp_path / "lowest.txt").write_text("\n".join(lowest))
    command = install(tmp_path, ROOT, tmp_path / "lowest.txt") / "deconfound"
    assert "--root-path" in subprocess.check_output([command, "serve", "--help"], text=True)
    assert "gives 0.028" in subprocess.check_output([command, "demo"], cwd=tmp_path, text=True)
    with Server("", command=[command, "serve"], cwd=tmp_path) as server, server.client() as api:
        pages = "/readyz", "/openapi.json", "/planner"
        assert {api.get(page).status_code for page in pages} == {200}
        assert (
            ok(
                Study.with_roster(api).upload(
                    workbook(a=[["id", "z"], ["00-1", "absent"]]), undrawn="accept"
                )
            )["accepted"]
            == 1
        )
        assert refused(api.post("/v1/plans", json={"strata": [{}] * 20_000}))["error_count"] > 1000


@pytest.mark.slow
def test_the_client_installs_without_the_server(tmp_path):
    programs = install(tmp_path, ROOT / "client")
    subprocess.run(
        [programs / "python", "-c", "from deconfound_client import Client"],
        cwd=tmp_path,
        check=True,
    )
    assert "fastapi" not in subprocess.check_output([programs / "pip", "freeze"], text=True)


@pytest.mark.parametrize(
    ("schema", "file"),
    [("compose-spec", "docker-compose.yml"), ("citation-file-format", "CITATION.cff")],
)
def test_files_fit_their_schemas(schema, file):
    check = [
        sys.executable,
        "-m",
        "check_jsonschema",
        "--default-filetype=yaml",
        f"--builtin-schema=vendor.{schema}",
        ROOT / file,
    ]
    assert subprocess.run(check).returncode == 0
