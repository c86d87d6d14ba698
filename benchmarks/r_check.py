"""How often the R script's interval holds the service's estimate, on real cohorts.

    python -m benchmarks.r_check FOLDER [STUDIES [NAME ...]]

FOLDER has the studies.json of `benchmarks.cohorts` and the questions.json of
`benchmarks.questions`. Each study has three adaptive waves, and 300 tests unless its entry gives
`tests`. A script that stops counts as a miss.
"""

import csv
import io
import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx

from benchmarks.timing import new_study
from tests.servers import Server, scratch_database

WAVES, STUDIES, TESTS = 3, 20, 300
# One R process runs each folder's script, and answers with a line.
RUNNER = """
input <- file("stdin", "r")
while (length(folder <- readLines(input, 1))) {
  setwd(folder)
  cat(tryCatch({
    capture.output(source("analysis.R", local = run <- new.env()))
    r <- subset(run$result, by == "R")
    service <- subset(run$result, by == "service")
    held <- all(r$low <= service$estimate & service$estimate <= r$high)
    width <- tail((r$high - r$low) / (service$high - service$low), 1)
    paste(held + 0, width, any(grepl("Separation", run$notes)) + 0)
  }, error = function(e) paste("stopped:", gsub("\\\\s+", " ", conditionMessage(e)))), "\\n")
  flush(stdout())
}
"""


def run_study(client: httpx.Client, file: Path, facts: dict, seed: int) -> str:
    rows = list(csv.DictReader(io.StringIO(file.read_text("utf-8"))))
    by_id, tests = {next(iter(row.values())): row for row in rows}, facts.get("tests", TESTS)
    fields = {"levels": facts["levels"]} if "levels" in facts else {"measure": {"name": "z"}}
    if panel := facts.get("panel"):
        markers = [{"name": name, "levels": ["0", "1"]} for name in panel]
        fields = {"confounders": markers, "confounder_model": "additive"}
    fields |= {"estimand": facts.get("estimand", "ate"), "policy": "adaptive", "seed": str(seed)}
    path = new_study(client, budget=tests, **fields)
    query = {f"{role}_column": facts[role] for role in ("outcome", "treatment", "adjust", "proxy")}
    query["outcome_type"] = facts.get("outcome_type", "binary")
    if "time" in facts:
        query |= {"time_column": facts["time"], "horizon": facts["horizon"]}
        query |= {"outcome_type": "survival"} if "file" in facts else {}
        query |= {"competing_value": facts["competing"]} if "competing" in facts else {}
    client.put(f"{path}/cohort", content=file.read_bytes(), params=query).raise_for_status()

    def result(row: dict) -> object:
        return {name: row[name] for name in panel} if panel else row[facts["confounder"]]

    for _ in range(WAVES):
        wave = client.post(f"{path}/waves", json={"size": tests // WAVES}).raise_for_status()
        results = [{"sample_id": i, "z": result(by_id[i])} for i in wave.json()["samples"]]
        client.post(f"{path}/results", json={"results": results}).raise_for_status()
    return path


def summary(answers: list[str]) -> str:
    stopped = [each for each in answers if each.startswith("stopped")]
    ran = [[float(part) for part in each.split()] for each in answers if each not in stopped]
    line = f"held in {sum(each[0] for each in ran):.0f} of {len(answers)}"
    if ran:
        width = sorted(each[1] for each in ran)[len(ran) // 2]
        line += f", {width:.2f} times as wide, separation in {sum(each[2] for each in ran):.0f}"
    return line + "".join(f"; {stopped.count(each)} {each}" for each in set(stopped))


def main() -> None:
    folder, studies = Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else STUDIES
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        scratch_database("sqlite") as url,
        Server(url) as server,
        server.client() as client,
        TemporaryDirectory() as scratch,
        subprocess.Popen(["Rscript", "-e", RUNNER], **pipes) as r,
    ):
        for listing in ("studies.json", "questions.json"):
            for name, facts in json.loads((folder / listing).read_text("utf-8")).items():
                if sys.argv[3:] and name not in sys.argv[3:]:
                    continue
                for seed in range(studies):
                    path = run_study(client, folder / facts.get("file", f"{name}.csv"), facts, seed)
                    (own := Path(scratch, f"{listing}-{name}-{seed}")).mkdir()
                    for part in ("analysis.csv", "analysis.R"):
                        sent = client.get(f"{path}/{part}").raise_for_status()
                        (own / part).write_bytes(sent.content)
                    print(own, file=r.stdin, flush=True)
                answers = [r.stdout.readline().strip() for _ in range(studies)]
                print(f"{listing}, {name}: {summary(answers)}", flush=True)


if __name__ == "__main__":
    main()
