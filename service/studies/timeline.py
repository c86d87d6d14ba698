"""A study's sample events and its ledger, as one run of events in the order that they happened."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from core.sampling.record import Event, Kind
from core.tables import Ints
from service.storage.ledger import Entry
from service.storage.sample_events import SampleEvent
from service.storage.waves import WaveRow


def unavailable_at_first(events: Sequence[SampleEvent], unavailable_now: Iterable[str]) -> set[str]:
    """The samples that the roster gave as unavailable, found by undoing every mark."""
    unavailable = set(unavailable_now)
    for event in reversed(events):
        if event.kind == "unavailable":
            unavailable.difference_update(event.sample_ids)
        elif event.kind == "available":
            unavailable.update(event.sample_ids)
    return unavailable


def merged(
    at_first: Iterable[str],
    events: Iterable[SampleEvent],
    entries: Iterable[Entry],
    waves: Sequence[WaveRow],
    places: Callable[[Sequence[str]], Ints],
) -> list[Event]:
    """`at_first` were unavailable from the start, and `places` finds the samples, or gives −1."""
    timed = [
        (each.after_batch, Event(each.kind, places(each.sample_ids), each.after_wave))
        for each in events
    ]
    # Only a sample's last entry in a batch says how the batch left it.
    last = {(entry.batch, str(entry.sample_id)): entry.kind for entry in entries}
    batches: defaultdict[tuple[int, Kind], list[int]] = defaultdict(list)
    who = places([sample_id for _, sample_id in last])
    for index, ((batch, _), entry_kind) in enumerate(last.items()):
        batches[batch, "retracted" if entry_kind == "retraction" else "answered"].append(index)
    ordered_after = [wave.after_batch for wave in waves]
    answers = [
        (batch, Event(kind, who[indices], bisect_left(ordered_after, batch)))
        for (batch, kind), indices in batches.items()
    ]
    # The sort is stable, so a batch stays ahead of the events that came after it.
    in_order = sorted([*answers, *timed], key=lambda each: each[0])
    whole = [Event("unavailable", places(list(at_first)), 0), *(event for _, event in in_order)]
    return [replace(each, who=each.who[each.who >= 0]) for each in whole]
