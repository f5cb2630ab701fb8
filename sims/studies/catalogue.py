"""Studies by name: packages, ours included, list them in the entry point group `dmactl.studies`."""

from dmactl.settings import load_entry_point
from dmactl.sims.studies.declaration import Study


def find_study(name: str) -> Study:
    return load_entry_point("dmactl.studies", name, Study, "study")
