from itertools import product

import numpy as np

from core.sampling.record import Event, State, Status

STEPS = "drawn", "cancelled", "unavailable", "available", "answered", "known", "retracted"
WHO = np.arange(1)


def take(state, step):
    state.draw(1, WHO) if step == "drawn" else state.apply(Event(step, WHO, 0))


def test_a_state_resumed_from_its_status_goes_on_as_it_would_have_on_every_short_history():
    for history in product(STEPS, repeat=4):
        whole, resumed = State(1), State(1)
        for step in history:
            possible = {
                "drawn": whole.free,
                "cancelled": whole.at_lab,
                "retracted": whole.answered,
                "available": whole.unavailable,
            }
            if not possible.get(step, True):
                break
            resumed = State.resumed(resumed.status, resumed.wave, resumed.unavailable)
            take(whole, step), take(resumed, step)
            assert resumed.status == whole.status, history


def test_a_late_answer_counts_and_its_retraction_puts_the_test_back_at_the_lab():
    state, seen = State(1), []
    for step in ("drawn", "cancelled", "answered", "retracted", "unavailable", "available"):
        take(state, step)
        seen.append(Status(state.status[0]).name)
    assert seen == ["ORDERED", "FREE", "REPORTED", "ORDERED", "UNAVAILABLE", "FREE"]
