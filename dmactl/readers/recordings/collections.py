"""SigMF collections, which list the recordings that belong together, in order."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath

from dmactl.errors import InputError, warn
from dmactl.readers.recordings.recording import META, Recording
from dmactl.readers.text import excerpt

COLLECTION = ".sigmf-collection"


def collected(found: Sequence[Recording], load: Callable[[Path], Recording] | None = None) -> list[Recording]:
    """The streams of the collections among these, or all of these if there is none. `load` gets those not found."""
    collections = [each for each in found if each.path.suffix.lower() == COLLECTION]
    if not collections:
        return list(found)
    by_name, streams = {each.path.name: each for each in found if each not in collections}, []
    for collection in collections:
        try:
            listed = collection.metadata["collection"]["core:streams"]
            texts = [each["name"] if isinstance(each, dict) else each[:2][0] for each in listed]
            names = [PurePosixPath(text).name.removesuffix(META) + META for text in texts]
        except (KeyError, TypeError, IndexError):
            names = []
        if not names or len(set(names)) < len(names):
            raise InputError(f"{collection.path} is no SigMF collection: its core:streams must name recordings, once.")
        for index, name in enumerate(names):
            if (recording := by_name.pop(name, None) or (load and load(collection.path.with_name(name)))) is None:
                raise InputError(f"{collection.path} lists {excerpt(name)}, which is missing or in another collection.")
            streams.append(replace(recording, stream=(index, len(names))))
    if by_name:
        warn(f"passed over, since {collections[0].path.name} does not list them: {', '.join([*by_name][:12])}.")
    return streams
