"""Units, the bench's keys, and the back ends that add keys of their own."""

from dmactl.settings.array import MOST_ELEMENTS, RATING_CAUTION, ArraySettings, BiasSettings, States
from dmactl.settings.backends import Backend, Role, find_backend, load_entry_point
from dmactl.settings.bench import Bench, LinkSettings, SounderSettings, change_bench, dotted_values, override
from dmactl.settings.fields import Decibels, FilePath, FileText, Hertz, OneOrEach, Seconds, Settings, Volts, Watts
from dmactl.settings.levels import LevelSettings, level_unit
from dmactl.settings.schedule import ScheduleSettings
from dmactl.settings.turntable import Degrees, TurntableSettings
from dmactl.settings.twin import TwinSettings
from dmactl.settings.units import dbm_from_watts, parse_quantity
from dmactl.settings.vna import (
    Address,
    Destination,
    ProbeSettings,
    ProfileName,
    SwitchSettings,
    SwitchWiring,
    Timeout,
    VnaSettings,
    probe_path,
)
