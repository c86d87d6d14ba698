"""Bias and coverage when a study goes untidily. Name sections to run only those.

named    settings that are known to be hard
about_z  Z's effect, the interaction, and a panel's ATE
times    a time to an event
random   settings drawn at random, with the worst coverage among their `ready` studies
"""

import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple, get_args

import numpy as np

from tests.simulated.settings import Setting
from tests.simulated.truths import Times

STUDIES, OF_PANELS = 600, 200
# The worst of many settings is partly bad luck, so the lowest are measured again on new seeds.
SETTINGS, SCREENED, RETRIED = 60, 100, 6

_SITES = Setting(sites=2, by_site="treatment", waves=(1000,), policy="owsp", size=20_000)
NAMED = {
    "a site lacks 70% of its samples": replace(_SITES, history="unavailable by site"),
    "the same, with site as a covariate": replace(
        _SITES, history="unavailable by site", sites_as="covariate"
    ),
    "70% of a site's tests fail": replace(_SITES, history="failures by site"),
    "a wave cancelled after the next": Setting(
        size=2000, waves=(200,), policy="owsp", history="cancelled late"
    ),
    "30% lost after their draw": Setting(waves=(300, 300), history="lost after the draw"),
    "a measure that is mostly 0, 400 tests": Setting("mostly zero"),
    "the same, 8,000 tests": Setting("mostly zero", size=30_000, waves=(8000,)),
    "a skewed measure": Setting("log-normal", size=30_000, proxy=0.7, waves=(150, 150)),
    "ten strata": Setting(sites=10, waves=(100,) * 4),
    "ten strata, confounded differently": Setting(sites=10, by_site="both"),
    "a U-shaped measure": Setting("U-shaped"),
    "the same, with a spline": Setting("U-shaped", spline=True),
}
_THREE_WAVES = {"300 tests": (100,) * 3, "1,000 tests": (333,) * 3}
_ABOUT_Z = {
    "z_effect": (Setting(estimand="z_effect", interaction=0.5), 0.08),
    "z_effect of a 5% variant": (Setting(estimand="z_effect", prevalence=0.05), 0.18),
    "interaction": (Setting(estimand="interaction", interaction=0.5), 0.15),
    "no true interaction": (Setting(estimand="interaction", strength=0.0), 0.15),
    "twenty markers": (Setting("twenty markers"), 0.04),
    "a deciding panel": (Setting("deciding panel"), 0.04),
}
ABOUT_Z = {
    f"{name}, {tests}": replace(setting, size=4000, waves=waves, stop_at=stop_at)
    for name, (setting, epsilon) in _ABOUT_Z.items()
    for tests, waves, stop_at in (
        *((*each, None) for each in _THREE_WAVES.items()),
        ("on stopping", (150,) * 8, epsilon),
    )
}
TIMES = {
    times: Setting(times=times, size=20_000 if times == "rare" else 4000, waves=(100,) * 3)
    for times in get_args(Times)[1:]
}


class Found(NamedTuple):
    error: float
    covered: bool
    ready: bool
    codes: set[str]


def study(setting: Setting, seed: int) -> dict[str, Found]:
    """The estimand's figure, and with times the others too. One that is null is left out."""
    found = setting.run(np.random.default_rng([seed, 7])).estimate()
    truths, figures = setting.truth.figures(), {"": found.aimed_at(setting.estimand)}
    if found.curve:
        names = "risk_untreated", "risk_treated", "hazard_ratio"
        figures |= {name: getattr(found.effects, name) for name in names if name in truths}
        figures["halfway"] = found.curve[len(found.curve) // 2 - 1].ate
    status = found.status == "ready", {notice.code for notice in found.notices}
    return {
        name: Found(each.estimate - truth, each.low <= truth <= each.high, *status)
        for name, each in figures.items()
        if each and (truth := truths[name or setting.estimand]) is not None
    }


def studies(pool: ProcessPoolExecutor, setting: Setting, seeds: range) -> dict[str, list[Found]]:
    found = defaultdict(list)
    for each in pool.map(partial(study, setting), seeds, chunksize=25):
        for name, figure in each.items():
            found[name].append(figure)
    return found


def _count(setting: Setting) -> int:
    return OF_PANELS if setting.panel else STUDIES


def described(found: list[Found]) -> str:
    errors, ready = np.array([each.error for each in found]), [f for f in found if f.ready]
    line = f"{len(found)} studies, bias {errors.mean() / errors.std():+.2f} standard "
    line += "deviations, coverage "
    line += f"{np.mean([each.covered for each in found]):.1%}; {len(ready) / len(found):.0%} ready"
    line += f", covering {np.mean([each.covered for each in ready]):.1%}" if ready else ""
    codes = Counter(code for each in found for code in each.codes).most_common(3)
    return line + "".join(f"; {code} {count / len(found):.0%}" for code, count in codes)


def listed(settings: dict[str, Setting], pool: ProcessPoolExecutor) -> None:
    for name, setting in settings.items():
        for figure, found in studies(pool, setting, range(_count(setting))).items():
            print(f"{'    ' + figure if figure else name}: {described(found)}", flush=True)


def random(pool: ProcessPoolExecutor) -> None:
    rng, misses, covered = np.random.default_rng(1), {}, []
    for setting in (Setting.at_random(rng) for _ in range(SETTINGS)):
        ready = [f.covered for f in studies(pool, setting, range(SCREENED))[""] if f.ready]
        # In standard errors, so that a setting with few ready studies is not the worst by chance.
        misses[setting] = (0.95 * len(ready) - sum(ready)) / np.sqrt(0.0475 * len(ready) + 1)
        covered += ready
    print(f"{SETTINGS} settings: {np.mean(covered):.1%} of {len(covered):,} ready studies cover")
    for setting in sorted(misses, key=misses.get)[: -RETRIED - 1 : -1]:
        found = studies(pool, setting, range(SCREENED, SCREENED + _count(setting)))[""]
        print(f"{setting}\n    {described(found)}", flush=True)


def main() -> None:
    tables = {"named": NAMED, "about_z": ABOUT_Z, "times": TIMES}
    with ProcessPoolExecutor() as pool:
        for section in sys.argv[1:] or [*tables, "random"]:
            listed(tables[section], pool) if section in tables else random(pool)


if __name__ == "__main__":
    main()
