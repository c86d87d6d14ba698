"""The stopping signal of a study analysed from counts."""

from core import advice_text
from core.advice import Case, Position
from core.advice_text import Progress
from core.design import Design, Tests
from core.estimate import Estimate
from core.overlap import find_gap
from core.plan import pilot_size
from core.stopping import accuracy_reached, look_ahead


def progress(design: Design, tests: Tests, found: Estimate, spent: int, budget: int) -> Progress:
    """`spent` is the number of reported tests that count against the budget."""
    position = Position(spent, int(tests.at_lab.sum()), budget, bool(tests.revealed.any()))
    target = design.aim
    if accuracy_reached(design, tests):
        return advice_text.reached(position, target, found.status == "provisional")
    if target.kind == "epsilon" and find_gap(design, tests.revealed).settled_share > target.value:
        return advice_text.blocked(position, Case.NO_OVERLAP, target)
    if ((tests.obtainable == 0) & (design.cohort.sizes > 0)).any():
        return advice_text.blocked(position, Case.NO_SAMPLES, target)
    outlook = look_ahead(design, tests, position.left)
    pilot = pilot_size(design, outlook)
    return advice_text.ongoing(position, outlook, target, design.assurance, pilot)
