"""An experiment's table and figure."""

import csv
from pathlib import Path

from matplotlib.figure import Figure
from rich import box
from rich.console import Console
from rich.table import Table

from service.pages.charts import COLOURS
from service.reproduce.experiments import Experiment
from service.reproduce.measure import Errors


def show(console: Console, experiment: Experiment, found: dict[str, Errors]) -> None:
    sizes = f"{len(experiment.tables):,} × {experiment.replications:,} replications"
    console.print(f"\n[bold]{experiment.title}[/]: mean absolute error, {sizes}")
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for name in (experiment.x_label, *found):
        table.add_column(name, justify="right")
    for step, x in enumerate(experiment.x):
        table.add_row(f"{x:,}", *(f"{each.overall[step]:.4f}" for each in found.values()))
    table.add_row("MC error ≤", *(f"{each.monte_carlo_error.max():.5f}" for each in found.values()))
    console.print(table)
    if experiment.scatter_at:
        step = experiment.x.index(experiment.scatter_at)
        wins = [
            f"{name} on {(found['OWSP'].mean[step] < found[name].mean[step]).mean():.0%}"
            for name in _rivals(found)
        ]
        console.print(
            f"At {experiment.scatter_at:,}, OWSP beat {', '.join(wins)} of the instances."
        )


def write_table(folder: Path, experiment: Experiment, found: dict[str, Errors]) -> None:
    with (folder / f"{experiment.name}.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["method", experiment.x_label, "mean_absolute_error", "monte_carlo_error"])
        for name, each in found.items():
            rows = zip(experiment.x, each.overall, each.monte_carlo_error, strict=True)
            writer.writerows([name, x, f"{mean:.6f}", f"{error:.6f}"] for x, mean, error in rows)


def draw(folder: Path, experiment: Experiment, found: dict[str, Errors]) -> None:
    rivals = _rivals(found) if experiment.scatter_at else []
    figure = Figure(figsize=(5 + 3.6 * len(rivals), 4), layout="constrained")
    figure.suptitle(experiment.title)
    widths = [1.4] + [1] * len(rivals)
    curves, *scatters = figure.subplots(1, len(widths), squeeze=False, width_ratios=widths)[0]
    for name, each in found.items():
        colour = COLOURS.get(name.lower(), "grey")
        curves.errorbar(
            experiment.x, each.overall, 2 * each.monte_carlo_error, label=name, color=colour
        )
    curves.set(xlabel=experiment.x_label, ylabel="mean absolute error", ylim=0)
    curves.set_xscale("log" if experiment.tests else "linear")
    curves.legend(frameon=False)
    for axes, name in zip(scatters, rivals, strict=True):
        step = experiment.x.index(experiment.scatter_at or 0)
        errors = found[name].mean[step], found["OWSP"].mean[step]
        most = max(each.max() for each in errors)
        axes.scatter(*errors, s=5, alpha=0.4, linewidths=0, color=COLOURS[name.lower()])
        axes.axline((0, 0), slope=1, color="black", linewidth=0.6)
        axes.set(xlabel=f"error of {name}", ylabel="error of OWSP", xlim=(0, most), ylim=(0, most))
        axes.set_title(f"each instance, {experiment.x_label} = {experiment.scatter_at:,}", size=10)
    figure.savefig(folder / f"{experiment.name}.png", dpi=130)


def _rivals(found: dict[str, Errors]) -> list[str]:
    return [name for name in found if name not in ("OWSP", "tests alone")]
