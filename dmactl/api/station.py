"""Opening the array, the VNA and its switch for a calibration, a check or an update."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from dmactl.calibration import Station, check_covers
from dmactl.equipment import DMAArray, NetworkAnalyser, Turntable, open_array, open_turntable, reserve_array
from dmactl.errors import InputError
from dmactl.settings import Bench

Connect = Callable[[int], None]  # returns once the VNA listens to that microstrip


@contextmanager
def open_station(
    bench: Bench, seed: int, move_cable: Connect | None, turntable: Turntable | None = None
) -> Iterator[Station]:
    """For a bench that has passed `check_station`.

    Its turntable is turned to where `vna.probe` has the antenna, unless the caller has it open, as `turntable`.
    """
    with ExitStack() as stack:
        array = stack.enter_context(open_array(bench, stack.enter_context(reserve_array(bench))))
        own = stack.enter_context(open_turntable(bench)) if bench.turntable and not turntable else None
        vna, connect = stack.enter_context(_open_analyser(bench, array, seed, move_cable, turntable or own))
        check_covers(vna.frequencies_hz, bench.array.frequency, "the VNA")
        if own:
            own.turn_to(bench.vna.probe.azimuth_deg)
        yield Station(array, vna, connect, by_hand=connect is move_cable, turntable=turntable or own)


def check_station(bench: Bench, move_cable: Connect | None) -> None:
    simulated_array, vna = bench.array_backend.simulated, bench.vna
    if vna.address is None and not simulated_array:
        raise InputError(
            "the bench has an array but no VNA to measure it with. Set vna.address and vna.profile, or import "
            "measurements with --from. `dmactl emulate --vna` serves a virtual VNA."
        )
    if vna.address is not None and simulated_array:
        raise InputError(
            "the bench names a VNA, but array.backend is sim, which no VNA can see. Set array.backend to your board's, "
            "or remove vna.address to calibrate the twin."
        )
    if not (simulated_array or vna.microstrip_switch or move_cable or bench.array.outputs == 1):
        raise InputError("the VNA must reach each microstrip in turn. Set vna.microstrip_switch, or pass move_cable.")


@contextmanager
def _open_analyser(
    bench: Bench, array: DMAArray, seed: int, move_cable: Connect | None, turntable: Turntable | None
) -> Iterator[tuple[NetworkAnalyser, Connect]]:
    if bench.vna.address is None:
        from dmactl.sims import TwinAnalyser

        twin = TwinAnalyser(bench, array, seed, turntable=turntable)
        yield twin, twin.select
        return
    from dmactl.drivers import open_switch, open_vna

    with ExitStack() as stack:
        vna = stack.enter_context(open_vna(bench))
        if bench.vna.microstrip_switch:
            yield vna, stack.enter_context(open_switch(bench.vna.microstrip_switch)).select
        else:
            yield vna, move_cable if move_cable and bench.array.outputs > 1 else lambda microstrip: None
