"""Parameter studies: short declarations over one runner."""

from dmactl.sims.studies.catalogue import find_study
from dmactl.sims.studies.declaration import Panel, Study, grid
from dmactl.sims.studies.job import Job
from dmactl.sims.studies.runner import StudyResult, run_points
from dmactl.sims.studies.trial import Trial

__all__ = ["Job", "Panel", "Study", "StudyResult", "Trial", "find_study", "grid", "run_points"]
