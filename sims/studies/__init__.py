"""Parameter studies: short declarations over one runner."""

from dmactl.sims.studies.declaration import Panel, Study, grid
