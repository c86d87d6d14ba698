"""Whether `make test` catches each fault of faults.json. Give their numbers to try only those.

Each is planted in a copy of the checkout. The frozen releases' tests run last, since agreeing with
an earlier answer does not show that it is right.
"""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).parent.parent
SUITES = "tests/core", "tests/service tests/client tests/project", "tests/migrations"


def first_failure(checkout: Path) -> str | None:
    for suite in SUITES:
        command = [sys.executable, "-m", "pytest", "-qx", "-n2", "-m", "not slow", *suite.split()]
        run = subprocess.run(command, cwd=checkout, capture_output=True, text=True, check=False)
        if run.returncode:
            return re.findall(r"^FAILED (\S+)", run.stdout, re.MULTILINE)[0]
    return None


def main() -> None:
    faults = json.loads((ROOT / "benchmarks/faults.json").read_text("utf-8"))
    with TemporaryDirectory() as folder:
        copy = shutil.copytree(ROOT, Path(folder, "copy"), ignore=shutil.ignore_patterns(".*"))
        for number in list(map(int, sys.argv[1:])) or range(1, len(faults) + 1):
            fault = faults[number - 1]
            sound = (file := copy / fault["file"]).read_text("utf-8")
            if sound.count(fault["old"]) != 1:
                raise SystemExit(f"{fault['file']} no longer has the place for fault {number}.")
            file.write_text(sound.replace(fault["old"], fault["new"]), "utf-8")
            print(f"{number}. {fault['name']}: {first_failure(copy) or 'MISSED'}", flush=True)
            file.write_text(sound, "utf-8")


if __name__ == "__main__":
    main()
