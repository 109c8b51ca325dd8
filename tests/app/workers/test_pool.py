"""The local pool on its own, with real workers and calls whose guessed times are all wrong."""

import asyncio
import os
import sys
import time
from functools import partial

import numpy as np
import psutil
import pytest

from app.protocol.problems import Problem
from app.workers import local
from app.workers.local import LocalPool
from app.workers.pool import Usage
from tests.servers import workers_of

pytestmark = pytest.mark.alone

CEILING = 200 * 2**20
ENDLESS = partial(time.sleep, 1000)


@pytest.fixture(scope="module")
def run():
    """Runs a scenario on a pool for one core, and then cancels whatever it has begun."""
    with asyncio.Runner() as runner:
        pool = LocalPool(1, CEILING)
        runner.run(pool.start())

        async def play(scenario):
            begun = []

            def begin(call, caller="", used=0.0, hint=0.0):
                begun.append(asyncio.create_task(pool.run(call, hint, Usage(caller, used))))
                return begun[-1]

            try:
                return await asyncio.wait_for(scenario(begin, pool), 60)
            finally:
                for task in begun:
                    task.cancel()
                await asyncio.gather(*begun, return_exceptions=True)

        yield lambda scenario: runner.run(play(scenario))
        runner.run(pool.stop())


def test_work_that_kills_its_workers_fails_alone(run):
    async def scenario(begin, _):
        calls = [partial(os._exit, 1), partial(int, "market data"), lambda: "not picklable"]
        calls += [partial(pow, 2, n) for n in range(20)]
        return await asyncio.gather(*map(begin, calls), return_exceptions=True)

    poison, bug, unpicklable, *others = run(scenario)
    codes = [poison.code, bug.code, unpicklable.code]
    assert codes == ["worker_crashed", "internal_error", "internal_error"]
    assert "ValueError" in bug.origin
    assert "market data" not in str((bug.origin, bug.details()))
    assert others == [2**n for n in range(20)]


def test_small_work_and_parts_pass_a_crowd_that_never_ends(run):
    async def scenario(begin, _):
        crowd = [begin(ENDLESS) for _ in range(1000)]  # their trials alone outlast the scenario
        await asyncio.sleep(1.5)
        assert await begin(partial(pow, 2, 3)) == 8
        assert [await begin(partial(pow, 2, n), used=9.0) for n in range(3)] == [1, 2, 4]
        assert await begin(partial(pow, 2, 4), "another", hint=1e6) == 16
        assert not any(task.done() for task in crowd)

    run(scenario)


def test_work_that_gives_up_its_place_is_done_later(run):
    async def scenario(begin, _):
        before = local.WORK_PUT_BACK._value.get()
        assert (
            await asyncio.gather(*(begin(partial(time.sleep, 1.5)) for _ in "abcde")) == [None] * 5
        )
        return local.WORK_PUT_BACK._value.get() - before

    assert run(scenario) >= 1


def test_one_callers_long_work_does_not_keep_anothers_out(run):
    async def scenario(begin, _):
        for _ in range(100):
            begin(ENDLESS, "greedy")
        await asyncio.sleep(1.2)
        assert await begin(partial(time.sleep, 1.5), "modest") is None

    run(scenario)


def test_it_says_when_new_work_is_not_being_begun(run, monkeypatch):
    monkeypatch.setattr(local, "PROMPT_SECONDS", 0.3)

    async def scenario(begin, pool):
        pool.check_prompt()
        for _ in range(100):
            begin(ENDLESS)
        await asyncio.sleep(0.4)
        with pytest.raises(Problem, match="busy"):
            pool.check_prompt()

    run(scenario)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the ceiling")
@pytest.mark.parametrize(
    "greedy",
    [
        partial(np.ones, 10**10),
        partial(exec, f"import time; held = b'x' * {CEILING + 2**25}; time.sleep(1000)", {}),
    ],
    ids=["at once", "held"],
)
def test_work_past_the_memory_ceiling_fails_alone(run, greedy):
    async def scenario(begin, _):
        neighbour = begin(partial(exec, f"held = b'x' * {CEILING // 2}", {}))
        return await asyncio.gather(begin(greedy), neighbour, return_exceptions=True)

    problem, neighbours = run(scenario)
    assert (problem.status, problem.code, neighbours) == (413, "memory_limit", None)
    assert "SMILECAL_MAX_WORKER_BYTES" in problem.detail


def test_workers_are_forked_from_a_process_with_no_other_thread(run):
    async def scenario(begin, _):
        return await begin(os.getpid), await begin(os.getppid)

    worker, nursery = run(scenario)
    assert worker in workers_of(os.getpid())
    assert psutil.Process(nursery).num_threads() == 1
