"""Grids of time that pass through given dates."""

import numpy as np

from pricing.compiled import Flags, Floats


def subdivided(events: Floats, counts: Floats) -> Floats:
    """Cut each interval between events into its count of equal steps."""
    places = np.append(0.0, np.cumsum(counts))
    times: Floats = np.interp(np.arange(places[-1] + 1.0), places, events)
    return times


def evenly_through(events: Floats, steps: int) -> Floats:
    """Return about this many equal steps that pass through every event, of which the first is 0."""
    return subdivided(events, np.maximum(np.diff(np.round(steps * events / events[-1])), 1.0))


def crowded_before(events: Floats, restarts: Flags, steps: float, fineness: int = 1) -> Floats:
    """Return times for a backward solve, with about `steps` in all if only the last event restarts.

    An event that `restarts` leaves a kink in the solution, so the steps before it are even in the
    root of the time left to it. `fineness` cuts each step into so many, along the same root.
    """
    ends = events[restarts]
    place = ends.searchsorted(events[1:])
    end, length = ends[place], np.diff(ends, prepend=events[0])[place]
    first, last = np.sqrt(end - events[:-1]), np.sqrt(end - events[1:])
    # Many short spans share their errors, so each needs fewer steps than one alone.
    wanted = steps * (first - last) / np.sqrt(length) * (length / events[-1]) ** 0.6
    counts = fineness * np.maximum(np.ceil(wanted), 1.0 + restarts[1:]).astype(np.int64)
    piece = np.repeat(np.arange(counts.size), counts)
    starts = np.cumsum(counts) - counts
    share = (np.arange(piece.size) - starts[piece]) / counts[piece]
    times: Floats = np.append(end[piece] - (first[piece] + share * (last - first)[piece]) ** 2, 0.0)
    times[np.append(starts, piece.size)] = events
    return times
