"""The `power` sounder back end. It is here because its source may be a driver, the twin or the caller's function."""

from collections.abc import Callable

from dmactl.drivers import POWER_TEMPLATE, PowerSounderSettings
from dmactl.equipment import DMAArray, LevelSounder, OpenSounder, open_sounder
from dmactl.errors import InputError
from dmactl.settings import Backend, Bench, change_bench

# Gives the number that the source reads now, in sounder.unit, or its text, or None if it has none.
Source = Callable[[], object]


def with_source(bench: Bench, source: Source | None) -> tuple[Bench, OpenSounder]:
    """The bench, and what opens its sounder. A `source` takes the place of the one that the bench names."""
    if source is None:
        return bench, open_sounder
    if not callable(source):
        raise InputError(f"source must be a function that returns the number, but is of type {type(source).__name__}.")
    from dmactl.drivers import FunctionSounder

    bench = change_bench(bench, {"sounder.backend": "power"})
    return bench, lambda bench, array, seed: FunctionSounder(bench, source)


def _open(bench: Bench, array: DMAArray, seed: int) -> LevelSounder:
    import dmactl.drivers as drivers

    settings = bench.sounder
    assert isinstance(settings, PowerSounderSettings)
    if settings.address:
        return (drivers.WebSocketSounder if settings.listens else drivers.QuerySounder)(bench, settings)
    if settings.file:
        return drivers.FileSounder(bench, settings)
    if settings.s21:
        return drivers.S21Sounder(bench)
    if not array.describe().simulated:
        raise InputError(
            "the power sounder has no source. Set sounder.address and sounder.query, or sounder.file and "
            "sounder.field, or sounder.s21; or give `dmactl run` --program or --ask."
        )
    from dmactl.sims import TwinModem

    return TwinModem(bench, array.read, seed)


BACKEND = Backend(PowerSounderSettings, _open, template=POWER_TEMPLATE)
