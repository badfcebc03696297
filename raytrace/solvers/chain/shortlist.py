"""Each point's strongest paths. The outcome does not depend on the order they are offered in."""

import math

from pathskel.raytrace.solvers.chain.jit import inner, kernel
from pathskel.raytrace.solvers.chain.records import Record, Records, Shortlists


@inner
def offer(
    lists: Shortlists,
    point: Record,
    amplitude: float,
    field: complex,
    length: float,
    steps: Records,
    depth: int,
) -> None:
    """Put a path on a point's list, strongest first, and raise the threshold of a full list.

    Threads have lists of their own but share the thresholds. A race can only leave a threshold
    lower than it might be.
    """
    signature = 0.0
    for index in range(depth):
        step = steps[index]
        signature = 1.1 * signature + step.x + math.e * step.y + math.pi * step.z
    entries, stored = lists.entries[point.index], lists.steps[point.index]
    count = lists.counts[point.index]
    place = count
    while place > 0:
        above = entries[place - 1]
        if above.amplitude == amplitude and above.signature == signature:
            return
        if above.amplitude > amplitude or (
            above.amplitude == amplitude and above.signature > signature
        ):
            break
        place -= 1
    if place == len(entries):
        return
    if count < len(entries):
        slot = count
        count += 1
        lists.counts[point.index] = count
    else:
        slot = entries[count - 1].slot
    for index in range(count - 1, place, -1):
        entries[index] = entries[index - 1]
    entry = entries[place]
    entry.amplitude, entry.signature, entry.length = amplitude, signature, length
    entry.real, entry.imaginary, entry.depth, entry.slot = field.real, field.imag, depth, slot
    for index in range(depth):
        stored[slot, index] = steps[index]
    if count == len(entries):
        point.threshold = max(point.threshold, entries[count - 1].amplitude)


@kernel
def merge(points: Records, source: Shortlists, target: Shortlists) -> None:
    """Move the points' paths from one thread's lists to another's."""
    for row in range(len(points)):
        point = points[row]
        for place in range(source.counts[point.index]):
            entry = source.entries[point.index, place]
            if entry.amplitude >= point.threshold:
                steps = source.steps[point.index, entry.slot]
                field = complex(entry.real, entry.imaginary)
                offer(target, point, entry.amplitude, field, entry.length, steps, entry.depth)
        source.counts[point.index] = 0
