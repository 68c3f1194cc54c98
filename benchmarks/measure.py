"""Timing ours and a peer by turns, so that both meet the same noise."""

import statistics
import time


def by_turns(*works, rounds):
    """Return each work's median time, after one round that is not counted."""
    times = [[] for _ in works]
    for _ in range(rounds + 1):
        for work, taken in zip(works, times, strict=True):
            began = time.perf_counter()
            work()
            taken.append(time.perf_counter() - began)
    return [statistics.median(taken[1:]) for taken in times]


def duration(seconds):
    unit, size = next(
        (pair for pair in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)) if seconds >= pair[1]),
        ("ns", 1e-9),
    )
    return f"{seconds / size:.3g} {unit}"


def faster(work, ours, peer, peer_name, target):
    ratio = peer / ours
    ours_cell = f"{duration(ours)}, {ratio:,.{0 if ratio >= 100 else 1}f}× faster"
    return work, ours_cell, f"{peer_name}: {duration(peer)}", f"{target:,}×", bool(ratio >= target)
