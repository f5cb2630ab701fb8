"""Recordings as radios would make them, built from a plan's own files and no code of the importer's."""

import json
from types import SimpleNamespace

import numpy as np

from dmactl.api.sound_import import import_recordings
from dmactl.api.sounding import plan_sounding

FULL_SCALE_W = 1e-9
FULL_SCALE = "-60dBm"
NOISE_W = 1e-13  # in each sample; near what the default bench implies at 1 MS/s
_STORED = {"cf32_le": "<f4", "ci16_le": "<i2", "cf64_be": ">f8", "cu8": "u1"}


def complex_noise(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def sent_waveforms(folder):
    """[U,N,frame] in √W, from the files that the users' radios would send."""
    plan = np.load(folder / "plan.npz")
    waveforms = np.zeros(plan["waveforms"].shape, complex)
    for user, rows in enumerate(waveforms):
        channels = json.loads((folder / f"user{user}.sigmf-meta").read_text())["global"]["core:num_channels"]
        rows[:channels] = np.fromfile(folder / f"user{user}.sigmf-data", "<c8").reshape(-1, channels).T
    return waveforms * 2 * np.sqrt(plan["antenna_power_w"])


def arriving(waveforms, length, delays, offsets, loop=False):
    """[U,N,length] with each user's own delay (samples, any fraction) and carrier offset (cycles a sample)."""
    period = waveforms.shape[-1] if loop else length + waveforms.shape[-1]
    ramp = np.exp(-2j * np.pi * np.fft.fftfreq(period) * np.reshape(delays, (-1, 1, 1)))
    delayed = np.fft.ifft(np.fft.fft(waveforms, period) * ramp)[..., np.arange(length) % period]
    return delayed * np.exp(2j * np.pi * np.reshape(offsets, (-1, 1, 1)) * np.arange(length))


def received(channel, signals, noise_w, rng):
    """[K,length] in fractions of full scale, for a channel [U,K,N]."""
    volts = np.einsum("ukn,unw->kw", channel, signals)
    return (volts + np.sqrt(noise_w) * complex_noise(rng, *volts.shape)) / np.sqrt(FULL_SCALE_W)


def save_sigmf(stem, segments, datatype="cf32_le", **general):
    """Segments [K,length] as one recording. Integer types clip, as a converter does."""
    parts = np.ascontiguousarray(np.hstack(segments).T).view(float)
    stored = np.dtype(_STORED[datatype])
    if stored.kind != "f":
        half = 2 ** (8 * stored.itemsize - 1)
        parts = np.rint(parts * half).clip(-half, half - 1) + half * (stored.kind == "u")
    parts.astype(stored).tofile(f"{stem}.sigmf-data")
    starts = np.cumsum([0] + [segment.shape[1] for segment in segments[:-1]])
    fields = {"datatype": datatype, "num_channels": len(segments[0]), "sample_rate": 1e6, "version": "1.2.0"} | general
    metadata = {
        "global": {f"core:{key}": value for key, value in fields.items()},
        "captures": [{"core:sample_start": int(start)} for start in starts],
        "annotations": [],
    }
    path = stem.with_name(f"{stem.name}.sigmf-meta")
    path.write_text(json.dumps(metadata))
    return path


def error_power(found, channels):
    """Mean squared error of captures [T,U,K,N], once each user's carrier phase in each capture is set aside."""
    turn = np.exp(1j * np.angle((found * channels.conj()).sum((2, 3), keepdims=True)))
    return (abs(found - channels * turn) ** 2).mean()


def scene(folder, bench, *, loop=False, user_gains=1.0, noise_w=NOISE_W):
    """A plan in `folder`, a recording's segments with their planted channels, and `load` to import files of them."""
    plan_sounding(bench, folder / "plan")
    rng, waveforms = np.random.default_rng(5), sent_waveforms(folder / "plan")
    users, antennas, frame = waveforms.shape
    channels = 1e-6 * complex_noise(rng, bench.sounder.captures, users, bench.array.microstrips, antennas)
    channels *= bench.system.antenna_mask[:, None] * np.reshape(user_gains, (-1, 1, 1))
    lags, offsets = rng.uniform(-15, 15, users), rng.uniform(-0.04, 0.04, users)
    segments = [
        received(
            channel, arriving(waveforms, 4 * frame, lags + rng.uniform(20, 2.8 * frame), offsets, loop), noise_w, rng
        )
        for channel in channels
    ]

    def load(*paths, **options):
        return import_recordings(bench, folder / "plan", paths, folder / "c.npz", full_scale=FULL_SCALE, **options)

    # No estimate can do better than the noise over the pilot's energy.
    variance = noise_w / (abs(waveforms[0, 0]) ** 2).sum()
    return SimpleNamespace(channels=channels, segments=segments, variance=variance, offsets=offsets, load=load)


def echoed(waveforms, paths, delays, length, lags, offsets):
    """[K,length] of looped waveforms, over paths [P,U,K,N] that come so many samples [P] late."""
    copies = [arriving(waveforms, length, lags + delay, offsets, loop=True) for delay in delays]
    return np.einsum("pukn,punw->kw", paths, copies)


def response(paths, delays, frequencies):
    """[F,U,K,N] of those paths, at frequencies in cycles a sample."""
    return np.tensordot(np.exp(-2j * np.pi * np.outer(frequencies, delays)), paths, 1)


def wide_error_power(found, channel):
    """Mean squared error of one capture [F,U,K,N], once each user's phase and timing are set aside."""
    match = abs(np.fft.fft((found * channel.conj()).sum((2, 3)), 4096 * len(found), axis=0)).max(0).sum()
    return ((abs(found) ** 2).sum() + (abs(channel) ** 2).sum() - 2 * match) / found.size
