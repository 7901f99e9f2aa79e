"""A value is right or unavailable, whatever the line does."""

import asyncio

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.devices.protocol import ReadRequest, Refused, WriteRequest
from controller.devices.transport.line import NoAnswer
from controller.devices.transport.streams import LinkDown
from simulators.wire import virtual_time
from simulators.wire.faults import MIXED, Fault
from tests.support import full_length
from tests.wire_bench import bench, in_virtual_time

KINDS = ("rtu", "tcp", "rtu-over-tcp")
POWER, ENERGY, VOLTS = (ReadRequest("holding", address, 2) for address in (100, 200, 300))
RIGHT, UNAVAILABLE = "right", "unavailable"
HARMLESS_ON_RTU = {
    Fault.LEADING_NOISE,
    Fault.TRAILING_NOISE,
    Fault.ECHO,
    Fault.PARTIAL_ECHO,
    Fault.DRIBBLE,
    Fault.DUPLICATE,
}


@pytest.mark.parametrize("fault", MIXED)
@pytest.mark.parametrize("kind", KINDS)
@in_virtual_time
async def test_one_fault_costs_at_most_its_own_reading(kind, fault):
    async with bench(kind) as b:
        assert await b.outcome(VOLTS) == RIGHT
        b.wire.inject("unit-1", fault, delay_s=0.25)
        struck = await b.outcome(POWER)
        await asyncio.sleep(0.1 if fault is Fault.LATE_AND_DEAF else 0)
        assert await b.outcomes(ENERGY, VOLTS, POWER) == [RIGHT] * 3
        assert b.wire.struck[fault] == 1
        assert struck in (RIGHT, UNAVAILABLE)
        if kind == "rtu":
            assert (struck == RIGHT) == (fault in HARMLESS_ON_RTU)


@pytest.mark.parametrize("delay_s", [0.25, 0.47, 0.9, 5, 25])
@pytest.mark.parametrize("fault", [Fault.LATE, Fault.LATE_AND_DEAF, Fault.OVERTAKEN])
@in_virtual_time
async def test_a_late_reply_of_the_same_unit_function_and_length_is_never_taken(fault, delay_s):
    async with bench() as b:
        b.wire.inject("unit-1", fault, delay_s=delay_s)
        outcomes = []
        while asyncio.get_running_loop().time() < delay_s + 5:
            outcomes += await b.outcomes(POWER, ENERGY, VOLTS)
    assert outcomes[0] == UNAVAILABLE
    assert "wrong" not in outcomes
    assert outcomes[-6:] == [RIGHT] * 6


@in_virtual_time
async def test_no_silence_is_trusted_to_be_long_enough():
    async with bench() as b:
        b.wire.inject("unit-1", Fault.LATE, delay_s=3600)
        assert await b.outcome(POWER) == UNAVAILABLE
        await asyncio.sleep(3599.7)
        assert await b.outcome(ENERGY) == RIGHT


@in_virtual_time
async def test_a_late_reply_to_the_same_read_is_not_passed_off_as_fresh():
    async with bench() as b:
        b.wire.inject("unit-1", Fault.LATE, delay_s=0.3)
        assert await b.outcomes(POWER, POWER, POWER) == [UNAVAILABLE, RIGHT, RIGHT]


@in_virtual_time
async def test_after_a_timeout_one_short_read_of_another_length_proves_the_line():
    async with bench() as b:
        b.wire.inject("unit-1", Fault.NO_REPLY)
        await b.outcomes(POWER, ENERGY, VOLTS)
        assert b.oracles[1].reads == [POWER, ReadRequest("holding", 200, 1), ENERGY, VOLTS]


@in_virtual_time
async def test_a_request_of_another_length_is_its_own_proof():
    longer = ReadRequest("holding", 0, 10)
    async with bench() as b:
        b.wire.inject("unit-1", Fault.NO_REPLY)
        await b.outcomes(POWER, longer, POWER)
        assert b.oracles[1].reads == [POWER, longer, POWER]


@pytest.mark.parametrize("strictness", ["refuses", "ignores"])
@in_virtual_time
async def test_a_device_that_allows_only_one_shape_of_read_recovers(strictness):
    async with bench() as b:
        oracle = b.oracles[1]

        def read(request):
            if request.table == "holding" and request.length == 2:
                return oracle.truth(request)
            raise Refused(2)

        def ignore_other_lengths():
            b.wire.silence("unit-1", b.sent[-1][5] != 2)

        oracle.read = read
        if strictness == "ignores":
            b.simulated.before_request = ignore_other_lengths
        b.wire.inject("unit-1", Fault.NO_REPLY)
        outcomes = await b.outcomes(*[POWER, ENERGY] * 4)
    assert outcomes[0] == UNAVAILABLE
    assert "wrong" not in outcomes
    assert outcomes[4:] == [RIGHT] * 4


@in_virtual_time
async def test_a_late_refusal_is_not_taken_for_the_next_requests():
    async with bench() as b:
        oracle = b.oracles[1]

        def read(request):
            if request.address == 100:
                raise Refused(2)
            return oracle.truth(request)

        oracle.read = read
        b.wire.inject("unit-1", Fault.LATE, delay_s=0.3)
        assert await b.outcomes(POWER, ReadRequest("holding", 0, 10)) == [UNAVAILABLE, RIGHT]


@in_virtual_time
async def test_refusals_are_heard_again_after_a_lost_reply():
    async with bench() as b:

        def read(request):
            raise Refused(2)

        b.oracles[1].read = read
        b.wire.inject("unit-1", Fault.NO_REPLY)
        await b.outcomes(POWER, POWER)
        with pytest.raises(Refused):
            await b.line.transact(1, POWER, 0.2)


@in_virtual_time
async def test_a_unit_that_was_dead_for_long_is_read_at_the_first_attempt():
    async with bench() as b:
        b.wire.silence("unit-1")
        assert set(await b.outcomes(*[POWER] * 500)) == {UNAVAILABLE}
        b.wire.silence("unit-1", False)
        assert await b.outcome(POWER) == RIGHT


@in_virtual_time
async def test_a_cancelled_request_still_owes_its_reply():
    async with bench() as b:
        b.wire.inject("unit-1", Fault.LATE, delay_s=0.1)
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(b.outcome(POWER), 0.05)
        assert await b.outcome(ENERGY) == RIGHT


@pytest.mark.parametrize("write", [WriteRequest(5, 2, (1,)), WriteRequest(6, 9, (77,))])
@pytest.mark.parametrize("declared", [True, False])
@in_virtual_time
async def test_the_echo_of_a_write_is_not_its_acknowledgement(write, declared):
    async with bench(echo=declared) as b:
        b.simulated.echo = True
        assert await b.outcomes(POWER, write) == [RIGHT, RIGHT]
        assert b.line.echoes
        b.wire.silence("unit-1")
        assert await b.outcome(write) == UNAVAILABLE


@in_virtual_time
async def test_an_echo_that_spells_a_valid_reply_is_not_one():
    # Address 0x03xx makes the request read as a reply with three bytes of coils, CRC and all.
    async with bench() as b:
        b.simulated.echo = True
        assert await b.outcome(ReadRequest("coil", 0x0320, 20)) == RIGHT
        b.wire.silence("unit-1")
        assert await b.outcome(ReadRequest("coil", 0x0320, 20)) == UNAVAILABLE


@in_virtual_time
async def test_a_write_is_acknowledged_behind_a_partial_echo():
    async with bench(echo=True) as b:
        b.simulated.echo = False
        b.wire.inject("unit-1", Fault.PARTIAL_ECHO)
        assert await b.outcome(WriteRequest(6, 9, (77,))) == RIGHT


@in_virtual_time
async def test_an_echo_setting_that_is_wrong_is_named():
    async with bench(echo=True) as b:
        b.simulated.echo = False
        assert await b.outcome(POWER) == RIGHT
        with pytest.raises(NoAnswer, match="echo = false"):
            await b.line.transact(1, WriteRequest(6, 9, (77,)), 0.2)


@in_virtual_time
async def test_the_timeout_leaves_room_for_a_slow_line():
    async with bench(baud=2400, timeout_s=0.1) as b:
        assert await b.outcome(ReadRequest("input", 0, 80)) == RIGHT
        # 8 bytes out, 3.5 of silence and 165 back, at 240 bytes a second.
        assert asyncio.get_running_loop().time() == pytest.approx(176.5 / 240)


@in_virtual_time
async def test_the_gap_is_kept_before_each_request():
    async with bench("tcp", gap_s=0.06) as b:
        await b.outcomes(POWER, POWER, POWER)
        assert asyncio.get_running_loop().time() == pytest.approx(2 * 0.06 + 3 * 0.001)


@in_virtual_time
async def test_a_babbling_line_does_not_hold_a_request_for_ever():
    async with bench() as b:
        b.wire.silence("unit-1")

        async def babble():
            while True:
                b.line.on_bytes(b"\x01\x03\x04")
                await asyncio.sleep(0.003)

        noise = asyncio.create_task(babble())
        await asyncio.sleep(0.01)
        assert await asyncio.wait_for(b.outcome(POWER), 1.5) == UNAVAILABLE
        noise.cancel()


@pytest.mark.parametrize("kind", KINDS)
@in_virtual_time
async def test_a_silent_unit_does_not_disturb_its_neighbours_connection(kind):
    async with bench(kind, units=(1, 2)) as b:
        b.wire.silence("unit-2")
        await b.outcome(POWER)
        sessions = set(b.simulated.sessions)
        for _ in range(20):
            assert [await b.outcome(POWER, unit) for unit in (2, 1)] == [UNAVAILABLE, RIGHT]
        assert b.simulated.sessions == sessions


@pytest.mark.parametrize("kind", KINDS[1:])
@in_virtual_time
async def test_a_connection_that_died_unannounced_is_replaced(kind):
    async with bench(kind) as b:
        await b.outcome(POWER)
        b.wire.strand("line")
        assert await b.outcomes(*[POWER] * 5) == [UNAVAILABLE] * 3 + [RIGHT] * 2


@pytest.mark.parametrize("kind", KINDS[1:])
@in_virtual_time
async def test_a_gateway_that_closes_after_each_reply_loses_nothing(kind):
    async with bench(kind) as b:
        b.simulated.hangs_up = True
        assert set(await b.outcomes(*[POWER, WriteRequest(6, 9, (77,)), ENERGY] * 150)) == {RIGHT}
        assert len(b.oracles[1].writes) == 150
        b.wire.inject("unit-1", Fault.NO_REPLY)
        assert await b.outcomes(*[POWER] * 4) == [UNAVAILABLE, RIGHT, RIGHT, RIGHT]


@in_virtual_time
async def test_a_gateway_that_renumbers_a_late_reply_is_not_believed():
    async with bench("tcp") as b:
        oracle, late = b.oracles[1], []

        def gateway(request):
            if not oracle.reads:
                oracle.reads.append(request)
                late.append(oracle.truth(request))
                raise Refused(11)
            if late and len(late[0]) == request.length:
                return late.pop()
            late.clear()
            return oracle.truth(request)

        oracle.read = gateway
        assert await b.outcomes(POWER, ENERGY) == [UNAVAILABLE, RIGHT]


@pytest.mark.parametrize("kind", KINDS)
@in_virtual_time
async def test_a_link_that_goes_away_is_opened_again(kind):
    async with bench(kind) as b:
        await b.outcome(POWER)
        b.wire.unplug("line")
        with pytest.raises(LinkDown):
            await b.line.transact(1, POWER, 0.2)
        await b.wire.plug("line")
        assert await b.outcome(POWER) == RIGHT


@settings(max_examples=60)
@given(
    st.sampled_from(KINDS),
    st.lists(st.tuples(st.sampled_from(MIXED), st.floats(0, 2)), max_size=12),
    st.integers(0, 1000),
)
def test_no_run_of_faults_gives_a_wrong_value_or_lasts(kind, faults, seed):
    async def run():
        async with bench(kind, seed=seed) as b:
            for fault, delay_s in faults:
                b.wire.inject("unit-1", fault, delay_s=delay_s)
            assert (await b.hammer(30, seed))["wrong"] == 0
            await asyncio.sleep(30)
            assert await b.outcomes(POWER, ENERGY) == [RIGHT, RIGHT]

    virtual_time.run(run())


@pytest.mark.parametrize(
    ("kind", "transactions"),
    [full_length("rtu", 100_000), ("rtu", 10_000), ("tcp", 10_000), ("rtu-over-tcp", 10_000)],
)
@in_virtual_time
async def test_five_percent_of_mixed_faults_give_no_wrong_value(kind, transactions):
    async with bench(kind, units=(1, 2, 3)) as b:
        b.wire.inject_at_random(0.05)
        tally = await b.hammer(transactions, seed=1)
        assert set(b.wire.struck) == set(MIXED)
        assert b.wire.struck.total() > 0.045 * transactions
    assert tally["wrong"] == 0
    assert tally[RIGHT] > 0.9 * transactions
