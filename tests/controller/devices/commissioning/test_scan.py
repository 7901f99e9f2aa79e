import pytest

from controller.devices.commissioning.scan import Scanner
from controller.devices.drivers.pi18 import query_frame
from controller.devices.profiles.loading import bundled_profiles, load_profile
from controller.devices.protocol import Refused
from controller.site.devices import Bus
from simulators.wire.faults import Fault
from simulators.wire.serve import serve
from simulators.wire.stick import USUAL_SERIAL
from tests.fleet_bench import HOST, PORT, plant_twins, village_with
from tests.recordings import frames_of
from tests.reported_devices import Pi30StandIn
from tests.wire_bench import Oracle, in_virtual_time


async def scanned(site, prepare=lambda wire, twins: None, twins=None, profiles=None, **options):
    made, advance = plant_twins(site)
    twins = twins or made
    async with serve(site, twins, in_memory=True, before_request=advance) as wire:
        prepare(wire, twins)
        places = set()

        def open_stream(bus, receiver):
            places.add(bus.place)
            return wire.open_stream(bus, receiver)

        scanner = Scanner(
            [load_profile(name) for name in profiles or bundled_profiles()],
            open_stream=open_stream,
            **options,
        )
        if site.buses["line"].on_network:
            report = await scanner.scan_host(Bus(kind="tcp", address=HOST))
        else:
            report = await scanner.scan_port(Bus(kind="rtu", port=PORT))
    assert places == {site.buses["line"].place}
    return report


def summary(report):
    return {device.unit: device.profile for device in report.devices}


@pytest.mark.parametrize("name", bundled_profiles())
@in_virtual_time
async def test_each_device_is_found_as_it_leaves_the_factory(name):
    link = load_profile(name).link
    bus = {"kind": link.kinds[0], "baud": link.baud}
    village = "goda-warke" if "gen" in name else "menko-toli"
    report = await scanned(village_with(bus, {link.unit: name}, village))
    (device,) = report.devices
    assert not report.notes
    assert (device.profile, device.unit, device.bus.kind) == (name, link.unit, link.kinds[0])
    assert device.bus.on_network or device.bus.baud == link.baud


@in_virtual_time
async def test_a_recorded_pi18_inverter_is_found_and_not_taken_for_a_pi30(reference_data):
    frames, device = frames_of(reference_data / "captures/voltronic_pi18/lv5048.txt"), Pi30StandIn({})
    device.replies = {frames[0]: frames[1], frames[4]: frames[5], query_frame("MOD"): frames[6]}
    site = village_with({"kind": "serial", "baud": 2400}, {1: "voltronic-pi18"})
    (found,) = (await scanned(site, twins=dict.fromkeys(site.devices, device))).devices
    assert (found.profile, found.bus.kind, found.bus.baud) == ("voltronic-pi18", "serial", 2400)


@in_virtual_time
async def test_a_shared_line_is_scanned_by_reads_alone_with_progress():
    profiles = {1: "eastron-sdm630", 5: "epever-tracer", 16: "relay-board"}
    steps, writes = [], []

    def watch(wire, twins):
        wire.buses["line"].echo = True
        for twin in twins.values():
            twin.write = writes.append

    site = village_with({"kind": "rtu", "baud": 38_400}, profiles)
    report = await scanned(site, watch, progress=lambda doing, done, total: steps.append((done, total)))
    assert summary(report) == profiles
    assert {(device.bus.baud, device.bus.echo) for device in report.devices} == {(38_400, True)}
    assert not writes
    assert [done for done, _ in steps] == list(range(steps[-1][1]))


@in_virtual_time
async def test_an_unlikely_unit_is_found_at_an_unlikely_rate():
    site = village_with({"kind": "rtu", "baud": 4800}, {201: "eastron-sdm120"})
    assert not (await scanned(site)).devices
    assert summary(await scanned(site, units=range(190, 210))) == {201: "eastron-sdm120"}


@in_virtual_time
async def test_a_gateway_that_passes_rtu_on_is_told_from_modbus_tcp():
    (device,) = (await scanned(village_with({"kind": "rtu-over-tcp"}, {3: "epever-tracer"}))).devices
    assert (device.bus.kind, device.unit, device.profile) == ("rtu-over-tcp", 3, "epever-tracer")


@in_virtual_time
async def test_a_host_that_ignores_the_unit_id_is_one_device():
    def answer_all(wire, twins):
        wire.buses["line"].modbus_twins = dict.fromkeys(range(256), twins["unit-1"])

    report = await scanned(village_with({"kind": "tcp"}, {1: "sunspec"}), answer_all)
    assert summary(report) == {1: "sunspec"}


@pytest.mark.parametrize("code", [4, 10, 11])
@in_virtual_time
async def test_a_gateways_refusals_for_absent_units_are_not_devices(code):
    def refuse(request):
        raise Refused(code)

    def refuse_the_rest(wire, twins):
        absent = Oracle(0)
        absent.read = refuse
        wire.buses["line"].modbus_twins = dict.fromkeys(range(256), absent) | {4: twins["unit-4"]}

    report = await scanned(village_with({"kind": "tcp"}, {4: "eastron-sdm630"}), refuse_the_rest)
    assert summary(report) == {4: "eastron-sdm630"}
    assert not report.notes


@in_virtual_time
async def test_a_device_that_no_profile_fits_is_listed_without_one():
    stranger = Oracle(2)
    stranger.truth = lambda request: (0,) * request.length
    report = await scanned(village_with({"kind": "rtu"}, {2: "deye"}), twins={"unit-2": stranger})
    assert summary(report) == {2: None}


@in_virtual_time
async def test_garbled_replies_are_pointed_out():
    site = village_with({"kind": "rtu"}, {1: "eastron-sdm630"})
    report = await scanned(site, lambda wire, twins: wire.inject("unit-1", Fault.BAD_CRC, count=1000))
    assert not report.devices
    assert any("Garbled replies came at 9600 8N1" in note for note in report.notes)


@in_virtual_time
async def test_a_port_that_ignores_the_baud_rate_lists_each_device_once():
    def ignore_the_rate(wire, twins):
        connect = wire.open_stream
        wire.open_stream = lambda bus, receiver: connect(wire.site.buses["line"], receiver)

    report = await scanned(village_with({"kind": "rtu"}, {1: "epever-tracer"}), ignore_the_rate)
    assert [(device.profile, device.bus.baud) for device in report.devices] == [("epever-tracer", 115_200)]
    assert "every baud rate" in report.notes[0]


BEHIND = {3: "eastron-sdm630", 7: "epever-tracer"}


@pytest.mark.parametrize("wait_s", [0.1, 1.0])
@in_virtual_time
async def test_devices_are_found_behind_a_gateway_that_greets_and_waits_for_absent_units(wait_s):
    def gateway(wire, twins):
        wire.buses["line"].gateway_wait_s, wire.buses["line"].greeting = wait_s, b"\2\0\0\xaa\xbb\xcc"

    report = await scanned(village_with({"kind": "tcp"}, BEHIND), prepare=gateway)
    assert summary(report) == BEHIND
    assert ["--units 1-247" in note for note in report.notes] == [True] * (wait_s > 0.3)


@in_virtual_time
async def test_a_gateway_with_nothing_behind_it_is_told_from_no_host():
    def deaf(wire, twins):
        wire.buses["line"].gateway_wait_s = 0.1
        wire.buses["line"].silent_units |= set(BEHIND)

    report = await scanned(village_with({"kind": "tcp"}, BEHIND), prepare=deaf)
    assert not report.devices
    assert "baud rate" in report.notes[0].partition("A gateway answers")[2]


class Absent:
    def __init__(self, code):
        self.code = code

    def read(self, request):
        raise Refused(self.code)

    def tick(self):
        pass


@pytest.mark.parametrize(("code", "behind"), [(2, BEHIND), (10, {100: "victron-gx", 41: "victron-gx"})])
@in_virtual_time
async def test_a_gateway_that_refuses_for_absent_units_hides_no_device(code, behind):
    def refusing(wire, twins):
        known = wire.buses["line"].modbus_twins
        wire.buses["line"].modbus_twins = dict.fromkeys(range(256), Absent(code)) | known

    site = village_with({"kind": "tcp"}, behind)
    assert summary(await scanned(site, prepare=refusing, profiles=set(behind.values()))) == behind


@in_virtual_time
async def test_a_solarman_stick_is_named_and_its_inverter_found():
    report = await scanned(village_with({"kind": "solarman"}, {1: "deye"}))
    (device,) = report.devices
    assert (device.profile, device.bus.kind, device.bus.logger_serial) == ("deye", "solarman", USUAL_SERIAL)
    assert report.notes == ("The host is a Solarman logging stick.",)
