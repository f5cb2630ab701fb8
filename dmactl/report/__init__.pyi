from .calibration_figure import draw_calibration as draw_calibration
from .codebook_figure import draw_codebook as draw_codebook
from .design_figure import azimuth_cut as azimuth_cut, draw_design as draw_design
from .live import LiveReport as LiveReport
from .page import write_report as write_report
from .pattern_figure import draw_pattern as draw_pattern
from .plain_figures import draw_curves as draw_curves, draw_layout as draw_layout, draw_schedule as draw_schedule
from .statistics_figure import draw_statistics as draw_statistics
from .sweep_figure import draw_sweep as draw_sweep
from .timeline import Timeline as Timeline, draw_run as draw_run
