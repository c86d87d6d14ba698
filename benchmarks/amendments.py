"""Bias and coverage after a roster is amended. Name sections to run only those.

changes   the usual amendments, and further analyses
untidy    growth that goes badly
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks.untidy import Found, described
from tests.simulated.amended_lab import AmendedLab, Population, Roster, amended

STUDIES, UNTIDY_STUDIES, FIRST, WAVE = 500, 200, 3000, 200
POLICIES = "adaptive", "owsp", "adaptive", "usp", "adaptive", "nsp"


Story = Callable[[Population, Callable], AmendedLab]


def treatment_reversed(p: Population, start: Callable) -> AmendedLab:
    return amended(start(replace(p.first, t=~p.first.t), WAVE), p.first, WAVE)


def a_third_of_outcomes_corrected(p: Population, start: Callable) -> AmendedLab:
    return amended(start(replace(p.first, y=p.first.y ^ (p.luck < 1 / 3)), WAVE), p.first, WAVE)


def half_as_many_again(p: Population, start: Callable) -> AmendedLab:
    return amended(start(p.first, WAVE), p.grown, WAVE)


def a_second_outcome(p: Population, start: Callable) -> AmendedLab:
    return amended(start(p.first, WAVE, WAVE), p.second)


def a_subgroup(p: Population, start: Callable) -> AmendedLab:
    return amended(start(p.first, WAVE, WAVE), p.older)


def three_intakes(p: Population, start: Callable) -> AmendedLab:
    lab = start(p.first, WAVE)
    for share in (1 / 3, 2 / 3):
        amended(lab, replace(p.grown, listed=~p.late | (p.luck < share)), WAVE // 4)
    return amended(lab, p.grown, WAVE // 4)


def a_new_stratum_and_the_wave_advised(p: Population, start: Callable) -> AmendedLab:
    lab = amended(start(p.first, 2 * WAVE), p.by_intake)
    lab.report(lab.order(int(lab.owed.sum())))
    return lab


def a_wave_of_eight_for_the_newcomers(p: Population, start: Callable) -> AmendedLab:
    return amended(start(p.first, 2 * WAVE), p.grown, 8)


def most_newcomers_unavailable(p: Population, start: Callable) -> AmendedLab:
    lab = amended(start(p.first, WAVE), p.grown)
    lab.mark((p.late & (p.luck < 0.7))[lab.ids])
    lab.report(lab.order(WAVE))
    return lab


def all_newcomers_unavailable(p: Population, start: Callable) -> AmendedLab:
    lab = amended(start(p.first, 2 * WAVE), p.grown)
    lab.mark(p.late[lab.ids])
    return lab


def most_newcomers_fail(p: Population, start: Callable) -> AmendedLab:
    return amended(start(p.first, WAVE), replace(p.grown, fails=p.late & (p.luck < 0.7)), 2 * WAVE)


def no_newcomer_is_reported(p: Population, start: Callable) -> AmendedLab:
    lab = amended(start(p.first, WAVE), p.grown)
    drawn = lab.order(WAVE)
    lab.report(drawn[~p.late[lab.ids][drawn]])
    return lab


def removed_and_brought_back(p: Population, start: Callable) -> AmendedLab:
    return amended(amended(start(p.grown, WAVE // 4), p.first, WAVE), p.grown, WAVE)


def grown_while_a_wave_is_out(p: Population, start: Callable) -> AmendedLab:
    lab = start(p.first)
    lab.order(2 * WAVE)
    amended(lab, p.grown).report(lab.state.at_lab & (p.luck < 0.5)[lab.ids])
    lab.cancel(1)
    lab.report(lab.order(WAVE))
    return lab


def the_censored_join(p: Population, start: Callable) -> AmendedLab:
    """As when follow-up lengthens: who was left out depends on the outcome and on Z."""
    followed = p.luck < np.where(p.first.y, 0.9, 0.7 - 0.4 * p.first.z)
    return amended(start(replace(p.grown, listed=followed), WAVE), p.grown, WAVE)


# Each story, with the roster that it ends at.
CHANGES: dict[Story, str] = {
    treatment_reversed: "first",
    a_third_of_outcomes_corrected: "first",
    half_as_many_again: "grown",
    a_second_outcome: "second",
    a_subgroup: "older",
}
UNTIDY: dict[Story, str] = {
    three_intakes: "grown",
    a_new_stratum_and_the_wave_advised: "by_intake",
    a_wave_of_eight_for_the_newcomers: "grown",
    most_newcomers_unavailable: "grown",
    all_newcomers_unavailable: "grown",
    most_newcomers_fail: "grown",
    no_newcomer_is_reported: "grown",
    removed_and_brought_back: "grown",
    grown_while_a_wave_is_out: "grown",
    the_censored_join: "grown",
}


@cache
def truth(roster: str) -> float:
    """The mean difference of the true risks, among that roster's people."""
    p = Population(1_000_000, np.random.default_rng(0))
    return float(p.effect[roster == "second"][getattr(p, roster).listed].mean())


def study(story: Story, roster: str, seed: int) -> Found | None:
    rng = np.random.default_rng([seed, 21])

    def start(first: Roster, *waves: int) -> AmendedLab:
        lab = AmendedLab(first, rng, POLICIES[seed % len(POLICIES)])
        for size in waves:
            lab.report(lab.order(size))
        return lab

    found, true = story(Population(FIRST, rng), start).analysis.estimate(), truth(roster)
    if found.effects is None:
        return None
    ate, codes = found.effects.ate, {notice.code for notice in found.notices}
    return Found(ate.estimate - true, ate.low <= true <= ate.high, found.status == "ready", codes)


def measure(stories: dict[Story, str], studies: int) -> None:
    for story, roster in stories.items():
        found = list(filter(None, (study(story, roster, seed) for seed in range(studies))))
        print(f"{story.__name__.replace('_', ' ')}, {len(found)}: {described(found)}", flush=True)


def main() -> None:
    wanted = sys.argv[1:] or ["changes", "untidy"]
    if "changes" in wanted:
        measure(CHANGES, STUDIES)
    if "untidy" in wanted:
        measure(UNTIDY, UNTIDY_STUDIES)


if __name__ == "__main__":
    main()
