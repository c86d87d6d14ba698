"""Timing requests."""

import statistics
import time
from collections.abc import Callable

import httpx

COUNTS = {"y0t0": 7830, "y0t1": 319, "y1t0": 319, "y1t1": 192}
REVEALED = {"y0t0": [190, 2], "y0t1": [115, 10], "y1t0": [3, 5], "y1t1": [4, 71]}

Request = Callable[[], httpx.Response]


def milliseconds(request: Request) -> float:
    started = time.perf_counter()
    request().raise_for_status()
    return 1000 * (time.perf_counter() - started)


def medians(requests: list[Request], times: int) -> list[float]:
    """The requests take turns, so that a slow moment of the machine falls on them all."""
    rounds = [[milliseconds(request) for request in requests] for _ in range(times + 1)]
    return [statistics.median(column) for column in zip(*rounds[1:], strict=True)]


def new_study(client: httpx.Client, **fields: object) -> str:
    body = {"name": "benchmark", "budget": 10**7, "predict": False, **fields}
    return "/v1/studies/" + client.post("/v1/studies", json=body).raise_for_status().json()["id"]


def tested_study(client: httpx.Client) -> str:
    """400 results in four waves, with the accuracy wanted not yet reached."""
    path = new_study(client, counts=COUNTS, budget=1000, epsilon=0.03)
    for wave in range(4):
        client.post(f"{path}/waves", json={"size": 100}).raise_for_status()
        results = [
            {"y": int(group[1]), "t": int(group[3]), "z": z, "count": share}
            for group, counts in REVEALED.items()
            for z, count in enumerate(counts)
            if (share := (count + wave) // 4)
        ]
        client.post(f"{path}/results", json={"results": results}).raise_for_status()
    return path
