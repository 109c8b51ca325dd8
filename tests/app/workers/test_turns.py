"""The rules of the lanes, on a clock of our own."""

import random

from app.workers.pool import Usage
from app.workers.turns import TRIAL_SECONDS, Lane, Ticket, Turns

TICK = 0.01


def simulate(arrivals, cores=2, until=2000.0):
    """Play (time, caller, seconds of work) with no hints, and give each one's time to finish.

    The cores are shared equally among what runs, and stopped work begins again.
    """
    turns, left, needs, taken = Turns(cores), {}, {}, {}
    coming, now = sorted(enumerate(arrivals), key=lambda each: each[1][0], reverse=True), 0.0
    while len(taken) < len(arrivals) and now < until:
        while coming and coming[-1][1][0] <= now:
            number, (_, caller, work) = coming.pop()
            ticket = Ticket(usage=Usage(caller), arrived=now + 1e-9 * number, hint=0.0)
            needs[ticket] = number, work
            turns.add(ticket)
        turns.age(now)
        while ticket := turns.next_up():
            if len(turns.running) == turns.places:
                stopped = turns.to_stop(ticket)
                turns.end(stopped, now)
                turns.add(stopped)
            turns.begin(ticket, now)
            left[ticket] = needs[ticket][1]
        assert len(turns.running) <= len(Lane) * cores
        now, share = now + TICK, TICK * min(cores / max(len(turns.running), 1), 1.0)
        for ticket in list(turns.running):
            left[ticket] -= share
            if left[ticket] <= 0.0:
                turns.end(ticket, now)
                taken[needs[ticket][0]] = now - arrivals[needs[ticket][0]][0]
    return [taken.get(number) for number in range(len(arrivals))]


def test_small_requests_take_under_a_second_behind_any_number_of_long_ones():
    small = [(0.1 + 0.7 * n, "", 0.02) for n in range(40)]
    for count in (2, 6, 250):
        times = simulate([(0.0, "", 43.0)] * count + small, until=30.0)
        assert max(times[count:]) < 1.0


def test_another_caller_passes_a_flood_that_is_still_arriving():
    flood = [(0.02 * n, "greedy", 43.0) for n in range(250)]
    times = simulate([*flood, (2.0, "modest", 0.02), (3.0, "modest", 2.0)], until=30.0)
    assert times[-2] < TRIAL_SECONDS + 0.2
    assert times[-1] < 2.0 * len(Lane) + 1.0


def test_a_fit_of_a_second_does_not_wait_for_long_requests_to_end():
    times = simulate([(0.0, "", 43.0)] * 12 + [(1.0, "", 1.0), (40.0, "", 1.0)], until=60.0)
    assert times[-2] < 43.0
    assert times[-1] < 1.0 * len(Lane) + 0.5


def test_small_requests_are_served_in_order():
    times = simulate([(0.0, "", 0.02)] * 100)
    assert times == sorted(times)


def test_long_work_moves_under_a_flood_of_small_requests():
    flood = [(0.01 * n, "", 0.03) for n in range(1500)]
    assert simulate([(0.0, "", 4.0), *flood], until=15.0)[0] < 4.0 * 2


def test_all_work_ends_and_little_is_done_twice():
    draw = random.Random(0)
    work = [
        (draw.uniform(0, 20), draw.choice("abc"), draw.lognormvariate(0, 1)) for _ in range(100)
    ]
    times = simulate(work)
    assert None not in times
    end = max(start + taken for (start, _, _), taken in zip(work, times, strict=True))
    assert end < 1.25 * sum(seconds for _, _, seconds in work) / 2
