"""A whole study over real HTTP, on real counts. The demo plays the lab, and alone knows Z.

The counts are from TCGA open-access data: the TCGA Research Network; Ellrott et al. 2018,
doi:10.1016/j.cels.2018.03.002; Mayakonda et al. 2018, doi:10.1101/gr.239244.118.
The Wilms tumour counts are from Breslow and Chatterjee 1999, Applied Statistics 48:457.
"""

import signal
import threading
from contextlib import suppress
from itertools import product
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

# By relapse, stage 3 or 4, the local pathologist's reading, and the central laboratory's.
HISTOLOGY = ["favourable", "unfavourable"]
WILMS = [2140, 62, 26, 113, 985, 20, 41, 70, 208, 23, 3, 49, 160, 24, 6, 98]
CHILDREN = {
    f"C{number:04}": child
    for number, child in enumerate(
        child
        for child, count in zip(product((0, 1), (0, 1), HISTOLOGY, HISTOLOGY), WILMS, strict=True)
        for _ in range(count)
    )
}
WILMS_BUDGET = 300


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
        demo.with_a_proxy()
        if keep:
            console.print(f"\nThe report is at {address}/studies/{study_id}", soft_wrap=True)
            console.print(f"All the studies are at {address}/ until you press Ctrl-C.")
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

    def with_a_proxy(self) -> None:
        self.console.print(
            "\n[bold]Does a late stage raise the risk that a Wilms tumour returns?[/]"
        )
        self.console.print(
            f"Histology (z) confounds, and only a central laboratory reads it reliably. But the "
            f"local pathologist's reading is known for all {len(CHILDREN):,} children."
        )
        title = f"{WILMS_BUDGET} central readings in three waves"
        table = self.table(title, "study", "effect", "95% interval", "error from testing")
        for name, policy, options in (
            ("OWSP, from counts", "owsp", {}),
            ("adaptive, with the proxy", "adaptive", {"proxy_column": "local"}),
        ):
            found = self.wilms_study(name, policy, options)
            table.add_row(
                name,
                f"{found['ate']:.3f}",
                "{low:.3f} to {high:.3f}".format(**found["interval"]),
                f"±{found['diagnostics']['variance']['untested'] ** 0.5:.4f}",
            )
        self.console.print(table)
        central = [local + other for local, other in zip(WILMS[::4], WILMS[2::4], strict=True)]
        sizes = [sum(WILMS[4 * h : 4 * h + 4]) for h in range(4)]
        revealed = {g: [n, size - n] for g, n, size in zip(COUNTS, central, sizes, strict=True)}
        everyone = self.call("POST", "estimates", revealed=revealed)["ate"]
        self.console.print(
            f"Reading all {len(CHILDREN):,} gives {everyone:.3f}. The proxy saved about "
            f"[bold]{found['models']['tests_saved']:,}[/] readings."
        )

    def wilms_study(self, name: str, policy: str, options: dict[str, str]) -> Any:
        labels = {"treated": "stage 3 or 4", "outcome": "relapse"}
        settings = {"levels": HISTOLOGY, "labels": labels, "budget": WILMS_BUDGET, "seed": "demo"}
        study = self.call(
            "POST", "studies", name=f"Wilms tumour: {name}", policy=policy, epsilon=0.03, **settings
        )
        path = f"studies/{study['id']}"
        rows = [f"{child},{y},{t},{local}" for child, (y, t, local, _) in CHILDREN.items()]
        roster = "\n".join(["id,y,t,local", *rows])
        self.client.put(f"/v1/{path}/cohort", content=roster, params=options).raise_for_status()
        for _ in range(3):
            wave = self.call("POST", f"{path}/waves", size=WILMS_BUDGET // 3)
            results = [{"sample_id": child, "z": CHILDREN[child][3]} for child in wave["samples"]]
            self.call("POST", f"{path}/results", results=results)
        return self.call("GET", f"{path}/estimate")

    def table(self, title: str, first: str, *others: str) -> Table:
        self.console.print(f"\n[bold]{title}[/]")
        table = Table(first, box=box.SIMPLE_HEAD, show_edge=False)
        for name in others:
            table.add_column(name, justify="right")
        return table
