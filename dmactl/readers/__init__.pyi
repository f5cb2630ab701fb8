from .arrays.array_file import (
    FORMAT_VERSIONS as FORMAT_VERSIONS,
    ArrayFile as ArrayFile,
    holds_arrays as holds_arrays,
    open_arrays as open_arrays,
    read_provenance as read_provenance,
    shaped as shaped,
    stored_frequency_hz as stored_frequency_hz,
)
from .arrays.variable import MOST_VALUES as MOST_VALUES
from .channels.snapshots import (
    read_band_snapshots as read_band_snapshots,
    read_bench_band as read_bench_band,
    read_bench_channels as read_bench_channels,
    read_snapshots as read_snapshots,
    stated_carriers as stated_carriers,
)
from .name_patterns import WHOLE as WHOLE, name_fields as name_fields, plain_name as plain_name
from .numerals import parse_real as parse_real
from .patterns.codebooks import read_codebook as read_codebook
from .patterns.covariances import checked_covariances as checked_covariances, read_covariances as read_covariances
from .patterns.exports import EXPORT_MARK as EXPORT_MARK
from .patterns.labels import Rows as Rows
from .patterns.pattern_file import Pattern as Pattern, read_coupling as read_coupling, read_pattern as read_pattern
from .patterns.sources import read_matrix as read_matrix
from .patterns.units import Unit as Unit
from .patterns.words import BitOrder as BitOrder
from .recordings.segments import (
    Segment as Segment,
    data_file as data_file,
    read_recordings as read_recordings,
    unread_field as unread_field,
)
from .settings_file import load_bench as load_bench, read_yaml as read_yaml
from .shapes import bench_sizes as bench_sizes, check_shape as check_shape
from .sweeps.array_sweeps import read_array_sweeps as read_array_sweeps
from .sweeps.calibration_csv import read_calibration_csv as read_calibration_csv
from .sweeps.rows import CalibrationRows as CalibrationRows, PatternLog as PatternLog
from .sweeps.simulated import read_citi as read_citi, read_mdif as read_mdif
from .sweeps.touchstone import read_touchstone as read_touchstone
from .tables.headings import (
    HERTZ as HERTZ,
    is_reflection as is_reflection,
    parameter_name as parameter_name,
    parse_settings as parse_settings,
    sole_setting as sole_setting,
)
from .text import AnyPath as AnyPath, open_input as open_input, read_text as read_text
