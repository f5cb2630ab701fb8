"""`dmactl set`: bias by hand."""

from numbers import Real

import numpy as np

from dmactl.api.frames import Frame, held_frame
from dmactl.equipment import apply_and_verify, open_array
from dmactl.errors import InputError, StateUnknownError
from dmactl.settings import RATING_CAUTION, ArraySettings, Bench, BiasSettings, parse_quantity


def set_bias(
    bench: Bench,
    *,
    volts: float | str | None = None,
    code: int | None = None,
    microstrip: int | None = None,
    element: int | None = None,
) -> Frame:
    """Put one element, one microstrip or the whole array at `volts` or at a `code`, and verify it. The rest stay.

    Places count from 0. Volts, such as 3.5 or "3500 mV", go to the nearest code. A switch's code is its state.
    """
    chosen = _chosen(bench.array, microstrip, element)
    if bench.array.bias.switched and (volts is not None or code is None):
        raise InputError(f"this array's elements are switched. Give --state, one of {bench.array.bias.named()}.")
    if (volts is None) == (code is None):
        raise InputError("give the bias either as --volts, such as 3.5, or as --code, such as 128.")
    wanted = code if volts is None else _nearest_code(bench.array.bias, volts)
    if not isinstance(wanted, Real) or wanted not in range(bench.array.bias.top_code + 1):
        raise InputError(f"code {wanted!r} is not a whole number from 0 to {bench.array.bias.top_code}.")
    codes = np.full(bench.array.shape, wanted)
    with open_array(bench) as array:
        if not chosen.all():
            try:
                codes = np.where(chosen, codes, array.read())
            except StateUnknownError as fault:
                raise StateUnknownError(
                    f"nothing was sent, since the other elements' bias is not known: {fault}"
                ) from None
        return held_frame(array, apply_and_verify(array, codes))


def _chosen(array: ArraySettings, microstrip: int | None, element: int | None) -> np.ndarray:
    """[K,L] booleans."""
    if element is not None and microstrip is None and array.microstrips > 1:
        raise InputError("--element counts along one microstrip. Say which, with --microstrip.")
    chosen = np.ones(array.shape, bool)
    places = np.indices(array.shape)
    for name, place, count, numbers in zip(
        ("microstrip", "element"), (microstrip, element), array.shape, places, strict=True
    ):
        if place is None:
            continue
        if place not in range(count):
            raise InputError(f"there is no {name} {place}: they count from 0 to {count - 1}.")
        chosen &= numbers == place
    return chosen


def _nearest_code(bias: BiasSettings, typed: float | str) -> int:
    try:
        volts = parse_quantity(typed, "voltage")
    except InputError as fault:
        raise InputError(f"--volts: {fault}") from None
    if not bias.min <= volts <= bias.max:
        raise InputError(f"{volts:g} V is outside array.bias, {bias.min:g} to {bias.max:g} V. {RATING_CAUTION}")
    return int(bias.nearest_codes(volts))
