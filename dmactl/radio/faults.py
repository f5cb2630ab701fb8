"""What can be wrong with received samples, whether recorded or live."""

import numpy as np

from dmactl.radio.demodulation import acquire
from dmactl.radio.pilots import Pilots

# So many samples at exactly the peak are no accident, if the peak is at least so many steps of the converter.
_PLATEAU, _FINE_STEPS = 6, 100
_ROUNDING = 3e-7  # of a magnitude in single precision
_MOST_CHANNELS = 16
_PIECE = 96  # samples
_NOISE_MISMATCH_DB = 10

NO_PILOTS_ADVICE = (
    "Check that the users send the pilots that `dmactl sound --plan` wrote for this bench, at the receivers' sample "
    "rate and on their frequency, and that I and Q are not swapped. For a weak signal, raise sounder.pilot_symbols."
)


def sample_fault(outputs: np.ndarray, period: int, step: float = 0.0, first: int | None = None) -> str | None:
    """Why outputs [K,W] cannot be trusted. A clean signal may repeat after `period` samples.

    step: that of an integer type whose limit is 1; zero for floats. first: numbers the samples in the message.
    """

    def at(sample: np.intp) -> str:
        return "" if first is None else f" at sample {first + sample}"

    parts = abs(outputs.view(float))
    peaks = parts.max(1)
    if not np.isfinite(peaks).all():
        output = np.isfinite(peaks).argmin()
        return f"output {output} is NaN or infinite{at(np.isfinite(outputs[output]).argmin())}"
    if (constant := (outputs == outputs[:, :1]).all(1)).any():
        return f"output {constant.argmax()} is constant, so its receiver is off"
    if step and peaks.max() >= 1 - step:
        return f"output {peaks.argmax()} is clipped{at(parts[peaks.argmax()].argmax() // 2)}"
    # A 12-bit converter in 16-bit words, or any in floats, clips below the data type's own limit. A limiter holds
    # the magnitude instead.
    for sizes, each in ((parts, 2), (abs(outputs), 1)):
        at_peak = sizes >= sizes.max(1, keepdims=True) * (1 - _ROUNDING)
        for output in np.flatnonzero(np.count_nonzero(at_peak, axis=1) >= _PLATEAU):
            place = at_peak[output].argmax()
            if at_peak[output, place : place + each * period].sum() >= _PLATEAU:
                finest = step or np.diff(np.unique(outputs[output].view(float))).min()
                if peaks[output] >= min(_FINE_STEPS * finest, 0.99):
                    return f"output {output} is clipped{at(place // each)}"
    return None


def noise_mismatch(measured_w: float, expected_w: float) -> str | None:
    """A sentence, if they are far apart. Gains are set against the bench's noise, so a wrong full scale shows here."""
    excess_db = 10 * np.log10(max(measured_w / expected_w, 1e-30))
    if abs(excess_db) <= _NOISE_MISMATCH_DB:
        return None
    side = "above" if excess_db > 0 else "below"
    return f"the received noise is {abs(excess_db):.0f} dB {side} what link.noise and link.receiver_noise imply."


def true_channel_count(samples: np.ndarray, pilots: Pilots) -> int | None:
    """Another channel count with which samples [K,W], as they were interleaved, hold the pilots."""
    values, length = samples.T.ravel(), 3 * pilots.frame_samples
    for count in range(1, min(_MOST_CHANNELS, len(values) // length) + 1):
        if count != len(samples) and acquire([values[: count * length].reshape(-1, count).T[:2]], pilots):
            return count
    return None


def rate_mismatch(samples: np.ndarray, frame: int) -> str | None:
    """A few sentences, if samples [K,W] repeat themselves, whatever they hold, but not after `frame` samples."""
    centred = samples[:2] - samples[:2].mean(1, keepdims=True)
    lags = centred.shape[1] // 2
    likeness = np.zeros(lags)
    # In short pieces, since each user's carrier turns by its own angle from one frame to the next.
    for start in np.linspace(0, lags - _PIECE, 32).astype(int):
        later = np.fft.fft(centred[:, start : start + lags + _PIECE])
        piece = np.fft.fft(centred[:, start : start + _PIECE], later.shape[1])
        likeness += (abs(np.fft.ifft(later * piece.conj())[:, :lags]) ** 2).sum(0)
    likeness[: _PIECE // 4] = 0
    if likeness.max() <= 10 * np.median(likeness):
        return None
    rough = int((likeness > likeness.max() / 2).argmax())
    if (period := rough + int(likeness[rough : rough + 8].argmax())) == frame:
        return None
    return (
        f"the signal repeats every {period} samples, but this bench's pilot frame has {frame}. Either the receivers' "
        f"sample rate is {period / frame:.4g} times the users', or the users send the pilots of another bench. Give "
        "both sides one sample rate, and the files of `dmactl sound --plan`."
    )
