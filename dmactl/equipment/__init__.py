"""What the controller knows of equipment, who owns it, and what goes over its wire."""

from dmactl.equipment.analyser import NetworkAnalyser
from dmactl.equipment.array import (
    DMAArray,
    NothingSentError,
    apply_and_verify,
    checked_codes,
    open_array,
    wait_to_settle,
)
from dmactl.equipment.base import Description, Equipment, describe_equipment
from dmactl.equipment.borrowing import codes_to_restore, restoring
from dmactl.equipment.clock import Clock, SystemClock, VirtualClock
from dmactl.equipment.level_sounder import LevelSounder, NoReadingError
from dmactl.equipment.ownership import Claim, InUseError, claim, last_note, leave_note
from dmactl.equipment.reservation import (
    POLL_S,
    Reservation,
    check_all_jobs,
    checkpoint,
    current_reservation,
    pause,
    reserve_array,
)
from dmactl.equipment.sounder import OpenSounder, Reading, Sounder, open_sounder
from dmactl.equipment.takeover import take_over
from dmactl.equipment.trace import EVENTS, WIRE, EventKind, report_event, trace_wire
from dmactl.equipment.turntable import Turntable, open_turntable
