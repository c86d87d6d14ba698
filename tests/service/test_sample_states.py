from itertools import product

import numpy as np

from core.sampling import record
from service.storage.samples import Sample, State

STEPS = "drawn", "cancelled", "unavailable", "available", "answered", "retracted"


def test_a_stored_sample_and_the_replayed_record_agree_on_every_short_history():
    who = np.arange(1)
    for history in product(STEPS, repeat=5):
        sample, replayed = Sample(0, "S1", 0, State.FREE, None), record.State(1)
        for step in history:
            possible = {
                "drawn": replayed.free,
                "cancelled": replayed.at_lab,
                "retracted": replayed.answered,
                "available": replayed.unavailable,
            }
            if not possible.get(step, True):
                break
            if step == "drawn":
                sample = sample._replace(state=State.ORDERED, wave=1)
                replayed.draw(1, who)
            else:
                marked = step == "unavailable" or (sample.unavailable and step != "available")
                sample = sample._replace(state=sample.after(step), unavailable=marked)
                replayed.apply(record.Event(step, who, 0))
            stored = sample.state == State.FREE, sample.state == State.ORDERED
            assert stored == (replayed.free[0], replayed.at_lab[0]), history
