import subprocess
import sys

import pytest

from benchmarks.servers import Server
from tests.support import ROOT, ok


def install(folder, project):
    """Build a wheel, and install it alone in a new environment."""
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "-w", folder, project], check=True)
    subprocess.run([sys.executable, "-m", "venv", folder / "env"], check=True)
    [wheel] = folder.glob("*.whl")
    own = [folder / "env/bin/pip", "--quiet", "install", "-c", ROOT / "constraints.txt", wheel]
    subprocess.run(own, check=True)
    return folder / "env/bin"


@pytest.mark.slow
def test_the_wheel_works_from_another_folder(tmp_path):
    command = install(tmp_path, ROOT) / "deconfound"
    assert "gives 0.028" in subprocess.check_output([command, "demo"], cwd=tmp_path, text=True)
    assert "185 ×" in subprocess.check_output(
        [command, "reproduce", "--quick"], cwd=tmp_path, text=True
    )
    with Server("", command=[command, "serve"], cwd=tmp_path) as server, server.client() as api:
        ok(api.get("/readyz"))
        assert [api.get(page).status_code for page in ("/planner", "/docs")] == [200, 200]
    assert (tmp_path / "deconfound.db").exists()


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
