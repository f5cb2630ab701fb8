"""Studies by name: ours, and those that other packages list in the entry point group `dmactl.studies`."""

from importlib import import_module
from importlib.metadata import entry_points

from dmactl.core import InputError, suggest
from dmactl.sims.studies.declaration import Study

BUILT_IN = ("convergence", "csi", "architectures", "microstrips", "imperfect-csi", "hardware")


def find_study(name: str) -> Study:
    if name in BUILT_IN:
        return import_module(f"dmactl.sims.studies.{name.replace('-', '_')}").STUDY
    installed = entry_points(group="dmactl.studies")
    if name not in installed.names:
        raise InputError(f"there is no study '{name}'. {suggest(name, [*BUILT_IN, *installed.names])}")
    try:
        study = installed[name].load()
    except (ImportError, AttributeError) as fault:
        raise InputError(f"the study '{name}' does not load ({fault}). Reinstall its package.") from fault
    if not isinstance(study, Study):
        raise InputError(f"the entry point of the study '{name}' must refer to a dmactl.Study.")
    return study
