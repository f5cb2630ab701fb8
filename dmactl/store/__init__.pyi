from .array_files import plain_json as plain_json
from .captures_journal import (
    CAMPAIGN as CAMPAIGN,
    CapturesJournal as CapturesJournal,
    open_captures_journal as open_captures_journal,
)
from .codebooks import write_codebook as write_codebook
from .exports import write_export as write_export
from .journal import (
    Journal as Journal,
    JournalFormat as JournalFormat,
    create_journal as create_journal,
    open_journal as open_journal,
    read_journal as read_journal,
)
from .keys import (
    calibration_arrays as calibration_arrays,
    calibration_from as calibration_from,
    captures_arrays as captures_arrays,
    design_arrays as design_arrays,
    design_from as design_from,
    same_model as same_model,
)
from .lock import holding_lock as holding_lock, is_locked as is_locked
from .output import (
    atomic_write as atomic_write,
    check_figure as check_figure,
    check_output as check_output,
    copy_file as copy_file,
    new_figure as new_figure,
    remove_drafts as remove_drafts,
    write_csv as write_csv,
    write_figure as write_figure,
)
from .plans import (
    PLAN_NAME as PLAN_NAME,
    STEPS_NAME as STEPS_NAME,
    SoundingPlan as SoundingPlan,
    read_plan as read_plan,
    read_steps as read_steps,
    schedule_columns as schedule_columns,
    write_plan as write_plan,
    write_steps as write_steps,
)
from .replacing import (
    check_replaceable as check_replaceable,
    check_table_replaceable as check_table_replaceable,
    file_kind as file_kind,
    holds_anything as holds_anything,
)
from .resuming import (
    check_resumable as check_resumable,
    lasting_settings as lasting_settings,
    same_equipment as same_equipment,
)
from .scans import SCAN as SCAN, ScanJournal as ScanJournal, open_scan as open_scan
from .stored import (
    read_calibration as read_calibration,
    read_captures as read_captures,
    read_csi as read_csi,
    read_design as read_design,
    read_statistics as read_statistics,
    stored_calibration as stored_calibration,
    write_calibration as write_calibration,
    write_captures as write_captures,
    write_design as write_design,
    write_statistics as write_statistics,
)
