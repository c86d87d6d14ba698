"""What an export in format 1 may leave out, worked out from the rest of it.

A `document` is a validated export, and `contents` the same in storage's terms.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from migrations import plan_amendments, reconstruction

_FREE = 0


def amendments(document: Any) -> Iterable[dict[str, Any]]:
    return plan_amendments.from_audit(
        ((each.at, each.actor, each.action, each.detail) for each in document.audit),
        [wave.created_at for wave in document.waves],
        list({entry.batch: entry.at for entry in reversed(document.results)}.items()),
    )


def wave_policies(document: Any) -> dict[int, tuple[Any, bool]]:
    """By wave, its policy and whether it drew by person."""
    audited = reconstruction.wave_policies((each.action, each.detail) for each in document.audit)
    given = {wave.number: (wave.policy, wave.by_person) for wave in document.waves}
    return {n: own if own[0] else audited.get(n, own) for n, own in given.items()}


def sample_record(
    document: Any, contents: Any, sizes: Sequence[int], ranks: Callable[[Iterable[str]], Any]
) -> tuple[list[reconstruction.Event], list[list[float]]]:
    """The samples' events, and each wave's share of each cell's free people."""
    events = [
        (each.kind, each.at, each.after_wave, each.after_batch, each.sample_ids)
        for each in document.sample_events
    ]
    reported = {entry.sample_id for entry in contents.entries}
    reported.update(i for *_, ids in events for i in ids)
    touched = {
        sample_id: run
        for run, ids in contents.roster
        for sample_id in ids
        if run.state != _FREE or run.wave or sample_id in reported
    }
    study = reconstruction.Study(
        sizes,
        {
            i: reconstruction.Sample(int(rank), run.cell, run.state == _FREE, run.unavailable)
            for rank, (i, run) in zip(ranks(touched), touched.items(), strict=True)
        },
        [reconstruction.Wave(r.created_at, r.after_batch, ids) for r, _, ids in contents.waves],
        [reconstruction.Entry(e.batch, e.at, str(e.sample_id), e.kind) for e in contents.entries],
        [(each.at, each.action, each.detail) for each in document.audit],
    )
    events = events or reconstruction.sample_events(study)
    return events, list(reconstruction.shares_drawn(study, events))
