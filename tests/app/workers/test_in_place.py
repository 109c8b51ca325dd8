"""Work in the server that was guessed to be quick, and is not."""

import asyncio
import threading

from app.workers.in_place import InPlace


async def answered(in_place, call):
    """A stall of this machine may count as an overrun too, so it asks until it is answered."""
    while (outcome := await in_place.run(call)) is None:
        await asyncio.sleep(0.01)
    return outcome


def test_python_that_never_ends_is_interrupted_while_the_loop_goes_on():
    def spin():
        while True:
            pass

    async def scenario():
        in_place = InPlace()
        spinning = asyncio.create_task(in_place.run(spin))
        await asyncio.sleep(0)
        assert not spinning.done()
        assert await in_place.run(lambda: 1) is None
        assert await spinning is None
        return await answered(in_place, lambda: 2)

    assert asyncio.run(asyncio.wait_for(scenario(), 60)) == 2


def test_code_that_cannot_be_interrupted_holds_one_thread_and_no_more():
    async def scenario():
        in_place, gate = InPlace(), threading.Lock()
        with gate:
            assert await in_place.run(gate.acquire) is None
            assert [await in_place.run(lambda: 1) for _ in range(3)] == [None] * 3
        return await answered(in_place, lambda: 2)

    assert asyncio.run(asyncio.wait_for(scenario(), 60)) == 2
