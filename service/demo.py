"""A whole study over real HTTP, on real counts. The demo plays the lab, and alone knows Z.

The counts are from TCGA open-access data: the TCGA Research Network; Ellrott et al. 2018,
doi:10.1016/j.cels.2018.03.002; Mayakonda et al. 2018, doi:10.1101/gr.239244.118.
"""

import signal
import threading
from contextlib import suppress
from tempfile import TemporaryDirectory
from typing import Any

import httpx
from rich import box
from rich.console import Console
from rich.table import Table

from service.app import create_app
from service.server import in_background

LEVELS = ["wild type", "mutated"]
TRUTH = {"y0t0": [7763, 67], "y0t1": [293, 26], "y1t0": [104, 215], "y1t1": [11, 181]}
COUNTS = {group: sum(levels) for group, levels in TRUTH.items()}
BUDGET, WAVES, EPSILON = 400, 4, 0.03
DRAWS = 20_000

PATIENTS = {
    f"P{number:04}": patient
    for number, patient in enumerate(
        (int(group[1]), int(group[3]), level)
        for group, counts in TRUTH.items()
        for level, count in zip(LEVELS, counts, strict=True)
        for _ in range(count)
    )
}


def run(keep: bool, port: int) -> None:
    console = Console(highlight=False)
    with (
        TemporaryDirectory() as folder,
        in_background(create_app(f"sqlite:///{folder}/demo.db"), port) as address,
        httpx.Client(base_url=address, timeout=120, trust_env=False) as client,
    ):
        demo = _Demo(client, console)
        demo.introduce()
        demo.plan()
        study_id = demo.study("owsp", "OWSP, the paper's policy")
        demo.study("adaptive", "adaptive waves")
        demo.compare()
        if keep:
            console.print(f"\nThe report is at {address}/studies/{study_id}", soft_wrap=True)
            console.print(f"Both studies are at {address}/ until you press Ctrl-C.")
            signal.signal(signal.SIGTERM, signal.default_int_handler)
            with suppress(KeyboardInterrupt):
                threading.Event().wait()


class _Demo:
    def __init__(self, client: httpx.Client, console: Console) -> None:
        self.client, self.console = client, console
        self.everyone = self.call("POST", "estimates", counts=COUNTS, revealed=TRUTH)

    def call(self, method: str, path: str, **body: Any) -> Any:
        return (
            self.client.request(method, f"/v1/{path}", json=body or None).raise_for_status().json()
        )

    def introduce(self) -> None:
        self.console.print("[bold]Does an ATRX mutation raise the risk of low-grade glioma?[/]")
        self.console.print(
            f"Cancer type (y) and ATRX (t) are known for {len(PATIENTS):,} TCGA patients. "
            f"Unadjusted, the risk difference is {self.everyone['unadjusted']:.3f}. But IDH1 (z) "
            f"may lie behind both, and the budget covers only {BUDGET} IDH1 tests."
        )

    def plan(self) -> None:
        plan = self.call("POST", "plans", counts=COUNTS, budget=BUDGET)
        table = self.table("The plan, knowing nothing of IDH1", "policy", *COUNTS, "accuracy")
        table.add_row("(people)", *(f"{count:,}" for count in COUNTS.values()))
        for name, each in plan["policies"].items():
            accuracy = f"±{each['epsilon_at_budget']:.3f}"
            table.add_row(name, *map(str, each["allocation"].values()), accuracy)
        self.console.print(table)

    def study(self, policy: str, title: str) -> str:
        study = self.call(
            "POST",
            "studies",
            name=f"ATRX and low-grade glioma: {title}",
            policy=policy,
            levels=LEVELS,
            labels={"treated": "ATRX mutated", "outcome": "low-grade glioma"},
            budget=BUDGET,
            epsilon=EPSILON,
            seed="demo",
        )
        path = f"studies/{study['id']}"
        roster = [{"sample_id": name, "y": y, "t": t} for name, (y, t, _) in PATIENTS.items()]
        self.call("PUT", f"{path}/cohort", samples=roster)
        table = self.table(f"A study with {title}", "wave", *COUNTS, "effect", "95% interval")
        for _ in range(WAVES):
            wave = self.call("POST", f"{path}/waves", size=BUDGET // WAVES)
            results = [{"sample_id": name, "z": PATIENTS[name][2]} for name in wave["samples"]]
            self.call("POST", f"{path}/results", results=results)
            estimate = self.call("GET", f"{path}/estimate")
            table.add_row(
                *map(str, (wave["number"], *wave["allocation"].values())),
                f"{estimate['ate']:.3f}",
                "{low:.3f} to {high:.3f}".format(**estimate["interval"]),
            )
        self.console.print(table)
        self.console.print(
            f"{BUDGET} tests found [bold]{estimate['ate']:.3f}[/]; testing all {len(PATIENTS):,} "
            f"gives {self.everyone['ate']:.3f}.\n{estimate['progress']['message']}"
        )
        return str(study["id"])

    def compare(self) -> None:
        """One study is one draw, and luck can favour either policy."""
        q = {group: [n / COUNTS[group] for n in levels] for group, levels in TRUTH.items()}
        shares = {group: count / len(PATIENTS) for group, count in COUNTS.items()}
        budgets = [BUDGET // 4, BUDGET // 2, BUDGET]
        found = self.call(
            "POST",
            "simulations",
            probabilities=shares,
            q=q,
            budgets=budgets,
            policies=["owsp", "adaptive"],
            replications=DRAWS,
        )
        title = f"One study is luck. Mean error from testing, over {DRAWS:,} draws"
        table = self.table(title, "policy", *(f"{budget} tests" for budget in budgets))
        for name, points in {
            **found["policies"],
            "tests alone": found["deconfounded_only"],
        }.items():
            cells = (
                "{mean_absolute_error:.4f} ±{monte_carlo_error:.4f}".format(**p) for p in points
            )
            table.add_row(name, *cells)
        self.console.print(table)

    def table(self, title: str, first: str, *others: str) -> Table:
        self.console.print(f"\n[bold]{title}[/]")
        table = Table(first, box=box.SIMPLE_HEAD, show_edge=False)
        for name in others:
            table.add_column(name, justify="right")
        return table
