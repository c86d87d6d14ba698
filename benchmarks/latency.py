"""Round trips over HTTP on SQLite, and the server's memory."""

from functools import partial

from benchmarks import bare
from benchmarks.timing import COUNTS, REVEALED, medians, milliseconds, tested_study
from tests.servers import Server, scratch_database

HUGE = dict.fromkeys(COUNTS, 10**12)


def strata(count: int, **each: object) -> dict:
    return {"strata": [{"name": f"s{x}", "counts": COUNTS, **each} for x in range(count)]}


def main() -> None:
    with (
        scratch_database("sqlite") as url,
        scratch_database("sqlite") as other,
        Server(url) as server,
        Server(other, command=bare.COMMAND) as baseline,
        server.client() as client,
        baseline.client() as plain,
    ):
        print(f"memory at rest: {server.megabytes():.0f} MB")

        def post(route: str, **body: object) -> partial:
            return partial(client.post, f"/v1/{route}", json=body)

        quick = post("plans", counts=COUNTS, budget=400, predict=False)
        empty, unpredicted = medians([partial(plain.get, "/healthz"), quick], 2000)
        print(
            f"empty route {empty:.2f} ms; plan without prediction {unpredicted:.2f} ms, "
            f"{unpredicted / empty:.1f}×"
        )

        study = tested_study(client)
        report = partial(client.get, study.removeprefix("/v1"))
        print(f"first report, which loads the chart library: {milliseconds(report):.0f} ms")
        largest = {"counts": HUGE, "budget": 10**7, "epsilon": 0.001}
        cases = {
            "estimate": (post("estimates", counts=COUNTS, revealed=REVEALED), 100),
            "study's estimate with progress": (partial(client.get, f"{study}/estimate"), 50),
            "report page": (report, 10),
            "planner page": (partial(client.get, "/planner"), 5),
            "plan": (post("plans", counts=COUNTS, budget=400), 15),
            "plan, adaptive": (post("plans", counts=COUNTS, budget=400, policy="adaptive"), 15),
            "plan, largest counts and budget": (post("plans", **largest), 5),
            "plan, those and delta 0.001": (post("plans", **largest, delta=0.001), 3),
            "plan, those and 256 levels": (post("plans", **largest, levels=256), 3),
        }
        for count in (10, 100, 1000):
            for policy in ("owsp", "adaptive"):
                plan = post("plans", **strata(count), budget=100 * count, policy=policy)
                cases[f"plan, {count} strata, {policy}"] = plan, 3
            cases[f"estimate, {count} strata"] = (
                post("estimates", **strata(count, revealed=REVEALED)),
                3,
            )
        widest = {**strata(1000), "levels": 4, "budget": 10**5, "policy": "adaptive"}
        cases["plan, 1000 strata × 4 levels, adaptive"] = post("plans", **widest), 3
        for name, (request, times) in cases.items():
            print(f"{name}: {medians([request], times)[0]:.0f} ms")
        print(
            f"memory after all that: {server.megabytes():.0f} MB, "
            f"peak {server.megabytes('VmHWM'):.0f} MB"
        )


if __name__ == "__main__":
    main()
