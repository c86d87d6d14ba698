"""Random histories of a study's testing. The script is fixed by a seed; the luck is not."""

import numpy as np

STEPS = ["wave", "wave", "report", "report", "fail", "cancel", "late", "lose", "find", "retract"]
# For a lab that has a roster.
AMENDMENTS = ["correct", "reverse", "recolumn", "remove", "add", "add", "withdraw", "transfer"]


def script(seed, length=12, among=STEPS):
    """Each step, with a number for its choices. It starts with a wave, and ends with results."""
    rng = np.random.default_rng(seed)
    steps = ["wave", *rng.choice(among, length).tolist(), "wave", "report"]
    return [(step, int(rng.integers(1000))) for step in steps]


def play(lab, step, choice, risky, rng):
    """`lab` has the methods of `tests.simulated.lab.Lab`. Bad luck falls mostly on the `risky`."""
    state, unlucky = lab.state, rng.random(len(risky)) < np.where(risky, 0.45, 0.1)
    wave = 1 + choice % max(len(lab.waves), 1)
    match step:
        case "wave":
            lab.order(len(risky) // (6 + choice % 5), ("owsp", "usp", "adaptive")[choice % 3])
        case "report":
            lab.report(state.at_lab & ~unlucky)
        case "fail":
            lab.fail(state.at_lab & unlucky)
        case "cancel":
            lab.cancel(wave)
        case "late":
            lab.report(state.free & (state.wave == wave) & ~unlucky)
        case "lose":
            lab.mark(unlucky & ~state.answered)
        case "find":
            lab.mark(state.unavailable & ~unlucky, False)
        case "retract":
            lab.retract(state.answered & unlucky)
        case "correct":
            lab.amend(y=lab.rows.y ^ unlucky)
        case "reverse":
            lab.amend(t=1 - lab.rows.t)
        case "recolumn":
            lab.recolumn(choice)
        case "remove":
            lab.relist(lab.listed & ~unlucky)
        case "add":
            lab.relist(lab.listed | ~unlucky)
        case "withdraw":
            lab.withdraw(rng.random(len(risky)) < 0.02)
        case "transfer":
            lab.transfer()
