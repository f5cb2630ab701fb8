"""The contract that every array back end meets, as a pytest suite that a lab runs on its own driver."""

from collections.abc import Iterator

import numpy as np
import pytest

from dmactl.equipment import DMAArray, open_array
from dmactl.errors import InputError
from dmactl.settings import Bench


class ArrayContract:
    """Subclass this as `TestSomething`, and give it a `bench` fixture that names your equipment.

    The tests drive every element over the bench's whole bias range, and park the array afterwards.
    """

    # False only where the equipment really loses its outputs on reconnection, like a board that resets on open.
    holds_while_closed = True

    @pytest.fixture
    def array(self, bench: Bench) -> Iterator[DMAArray]:
        with open_array(bench) as array:
            yield array
            array.safe()

    def test_describes_itself(self, array: DMAArray) -> None:
        assert array.describe().identity.strip()

    def test_holds_each_frame(self, array: DMAArray, bench: Bench) -> None:
        for seed in range(4):
            codes = _random_frame(bench, seed)
            assert np.array_equal(array.apply(codes), codes)
            assert np.array_equal(array.read(), codes)

    def test_reaches_both_ends_of_the_range(self, array: DMAArray, bench: Bench) -> None:
        for code in (bench.array.bias.top_code, 0):
            array.apply(np.full(bench.array.shape, code))
            assert (array.read() == code).all()

    def test_changes_one_element_alone_and_repeats_harmlessly(self, array: DMAArray, bench: Bench) -> None:
        codes = array.apply(_random_frame(bench, 4))
        codes[-1, 0] ^= 1
        for _ in range(2):
            array.apply(codes)
            assert np.array_equal(array.read(), codes)

    def test_refuses_bad_frames_and_keeps_the_last(self, array: DMAArray, bench: Bench) -> None:
        good = array.apply(_random_frame(bench, 5))
        last = np.arange(good.size).reshape(good.shape) == good.size - 1
        wrong_codes = (-1, bench.array.bias.top_code + 1, 0.5, np.nan)
        for bad in (good[:, 1:], good.ravel(), *(np.where(last, code, 0) for code in wrong_codes)):
            with pytest.raises(InputError):
                array.apply(bad)
        assert np.array_equal(array.read(), good)

    def test_parks_at_the_safe_bias(self, array: DMAArray, bench: Bench) -> None:
        array.apply(np.full(bench.array.shape, bench.array.bias.safe_code ^ 1))
        array.safe()
        assert (array.read() == bench.array.bias.safe_code).all()

    def test_reconnecting_sets_nothing_of_its_own(self, bench: Bench) -> None:
        with open_array(bench) as array:
            codes = array.apply(_random_frame(bench, 6))
        array.close()
        with open_array(bench) as array:
            held = array.read()
            parked = array.safe()
        assert np.array_equal(held, codes if self.holds_while_closed else parked)


def _random_frame(bench: Bench, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).integers(0, bench.array.bias.top_code + 1, bench.array.shape)
