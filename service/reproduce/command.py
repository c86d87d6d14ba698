"""`deconfound reproduce`."""

from pathlib import Path

import numpy as np
from rich.console import Console
from rich.progress import Progress

from service.errors import SetupError
from service.reproduce import instances, outputs
from service.reproduce.experiments import experiments
from service.reproduce.measure import ADAPTIVE, PAPER, measure

# How much longer an adaptive study takes to simulate, so that the bar moves evenly.
_ADAPTIVE_COST = 10


def run(quick: bool, adaptive: bool, cohort: Path | None, folder: Path) -> None:
    real = (
        np.array([*instances.from_patients(cohort).values()]) if cohort else instances.pancancer()
    )
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SetupError(f"Cannot make {folder}: {error.strerror}") from None
    methods = PAPER | ADAPTIVE if adaptive else PAPER
    costs = {name: _ADAPTIVE_COST if name in ADAPTIVE else 1 for name in methods}
    planned = experiments(real, quick)
    console = Console(highlight=False)
    with Progress(console=console) as bar:
        task = bar.add_task("", total=sum(each.worlds for each in planned) * sum(costs.values()))
        for seed, experiment in enumerate(planned):
            bar.update(task, description=experiment.title)
            found = {}
            for name, settings in methods.items():

                def advance(worlds: int, cost: int = costs[name]) -> None:
                    bar.advance(task, worlds * cost)

                if settings is None and experiment.tests:
                    # The baseline does not depend on the cohort's size.
                    advance(experiment.worlds)
                    continue
                found[name] = measure(
                    experiment.tables,
                    settings,
                    experiment.steps,
                    experiment.replications,
                    seed,
                    advance,
                )
            outputs.show(console, experiment, found)
            outputs.write_table(folder, experiment, found)
            outputs.draw(folder, experiment, found)
    console.print(f"Tables and figures are in {folder}", markup=False)
