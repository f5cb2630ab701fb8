"""Writing a codebook."""

from collections.abc import Mapping
from typing import Any

from dmactl.model import Codebook
from dmactl.readers import AnyPath
from dmactl.settings import ArraySettings
from dmactl.store.array_files import write_arrays


def write_codebook(
    path: AnyPath, book: Codebook, array: ArraySettings, provenance: Mapping[str, Any] | None = None, **more: Any
) -> None:
    """As .npz or .mat. The volts that the codes mean go with them, so that they never reach a DAC of another range."""
    arrays: dict[str, Any] = {"codes": book.codes, "volts": array.bias.volts(book.codes)}
    arrays["frequency_hz"] = array.frequency
    if book.aims_deg is not None:
        arrays |= {"azimuth_deg": book.aims_deg[:, 0], "elevation_deg": book.aims_deg[:, 1]}
    provenance = {**(provenance or {}), "array_element": array.element, "array_feed": array.feed}
    write_arrays(path, "codebook", arrays | more, provenance)
