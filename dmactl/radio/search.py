"""Finding a pilot frame in a stretch of samples, to the nearest sample and step of carrier offset."""

from collections.abc import Iterator

import numpy as np

from dmactl.radio.pilots import GUARD, MARGIN, Pilots

_LARGEST_OFFSET = 0.05  # cycles a sample
_FALSE_ALARM_RATE = 1e-8  # at each delay, if other users' bursts are all the noise
_MOST_OFFSET_STEPS = 64  # on each side; long pilots have fine steps, so they search a narrower band


def all_offsets(pilots: Pilots) -> np.ndarray:
    """[U,F] the carrier offsets to try when nothing is known, in cycles a sample."""
    steps = min(int(np.ceil(_LARGEST_OFFSET / pilots.offset_step)), _MOST_OFFSET_STEPS)
    return np.tile(np.arange(-steps, steps + 1) * pilots.offset_step, (len(pilots.symbols), 1))


def find_frames(samples: np.ndarray, pilots: Pilots, offsets: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The likeliest frame in samples [K,W], then the likeliest clear of both ends, in case the first is cut short.

    Each is where it starts for each user [U], and which of that user's offsets [U,F] fits.
    """
    from scipy.ndimage import maximum_filter1d

    reach, users = 2 * GUARD, np.arange(len(offsets))
    matches, best_offsets = _matches(np.pad(samples, ((0, 0), (reach, reach))), pilots, offsets)
    # Each user may be early or late, so each counts with its best match nearby.
    nearby = maximum_filter1d(matches, 2 * GUARD + 1, axis=1)

    def peaks(centre: int) -> np.ndarray:
        return centre - GUARD + matches[:, centre - GUARD : centre + GUARD + 1].argmax(1)

    for edge in (reach, 2 * reach):
        if (scores := nearby.sum(0)[edge:-edge]).size:
            rough = edge + scores.argmax()
            starts = peaks(peaks(rough)[nearby[:, rough].argmax()])  # about the clearest user
            yield starts - reach, best_offsets[users, starts]


def output_delays(samples: np.ndarray, pilots: Pilots, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[U,K] where each user's slot starts in each output of samples [K,W] alone, and that place's standard error.

    The error is infinite where the user, at its carrier offset [U], is not clearly heard.
    """
    from scipy import fft
    from scipy.special import betaincinv

    slot, symbols = pilots.slot_samples, pilots.count
    centred = np.pad(samples - samples.mean(1, keepdims=True), ((0, 0), (MARGIN, MARGIN)))
    starts, length = centred.shape[1] - slot + 1, fft.next_fast_len(centred.shape[1])
    running = np.cumsum(np.pad(abs(centred) ** 2, ((0, 0), (1, 0))), axis=1)
    energy = running[:, slot - MARGIN : -MARGIN] - running[:, MARGIN : MARGIN - slot] + 1e-9 * running[:, -1:] + 1e-300
    spectra, outputs = fft.fft(centred.astype(np.complex64), length), np.arange(len(samples))
    delays, deviations = np.zeros((2, len(offsets), len(samples)))
    for user, bursts in enumerate(pilots.bursts):
        shifted = bursts[bursts.any(1)] * np.exp(2j * np.pi * offsets[user] * np.arange(slot))
        matches = fft.ifft(spectra * fft.fft(shifted.astype(np.complex64), length).conj()[:, None])[..., :starts]
        explained = (abs(matches) ** 2).sum(0).astype(float) / (slot - 2 * MARGIN) + 1e-300
        best = (explained / energy)[:, 1:-1].argmax(1) + 1
        before, peak, after = np.log(explained[outputs, best + np.c_[-1:2]])
        bend = np.maximum(2 * peak - before - after, 1e-9)
        delays[user] = best - MARGIN + (after - before) / (2 * bend)
        share = (explained / energy)[outputs, best].clip(1e-9, 0.999)
        # A burst that the samples' end cuts short has no true peak.
        whole = (best >= MARGIN // 2) & (best < starts - MARGIN // 2)
        clear = whole & (share > betaincinv(len(shifted), symbols - len(shifted), 1 - _FALSE_ALARM_RATE))
        deviations[user] = np.where(clear, np.sqrt((1 - share) / (share * symbols * bend)), np.inf)
    return delays, deviations


def _matches(samples: np.ndarray, pilots: Pilots, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[U,starts] the share of a slot's energy that the user's pilots explain, and the offset that gives it."""
    from scipy import fft

    slot, starts = pilots.slot_samples, samples.shape[1] - pilots.frame_samples + 1
    length = fft.next_fast_len(starts + slot - 1)
    matches, best_offsets = np.zeros((2, len(offsets), starts))
    for user, bursts in enumerate(pilots.bursts):
        part = samples[:, user * slot : (user + 1) * slot + starts - 1].astype(np.complex64)
        spectra = fft.fft(part, length)
        running = np.cumsum(np.pad((abs(part) ** 2).sum(0, dtype=float), (1, 0)))
        # The floor keeps a stretch of exact silence from matching everything.
        energy = (running[slot:] - running[:-slot] + 1e-9 * samples.size) * (slot - 2 * MARGIN)
        for offset in offsets[user]:
            shifted = bursts[bursts.any(1)] * np.exp(2j * np.pi * offset * np.arange(slot))
            explained = np.zeros(starts)
            for template in fft.fft(shifted.astype(np.complex64), length).conj():
                explained += (abs(fft.ifft(spectra * template)[:, :starts]) ** 2).sum(0)
            better = explained / energy > matches[user]
            matches[user, better], best_offsets[user, better] = (explained / energy)[better], offset
    return matches, best_offsets
