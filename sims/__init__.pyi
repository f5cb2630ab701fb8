from .studies.declaration import (
    Panel as Panel,
    Study as Study,
    find_study as find_study,
    grid as grid,
    is_study_name as is_study_name,
)
from .studies.job import Job as Job
from .studies.runner import StudyResult as StudyResult, run_points as run_points
from .studies.store import result_paths as result_paths
from .twin.analyser import TwinAnalyser as TwinAnalyser
from .twin.levels import TwinModem as TwinModem
from .twin.referee import TwinReferee as TwinReferee
from .twin.turntable import TwinTurntable as TwinTurntable
from .virtual.analyser import serve_analyser as serve_analyser
from .virtual.bias_sources import serve_bias_sources as serve_bias_sources
from .virtual.board import serve_board as serve_board
from .virtual.modem import serve_modem as serve_modem
from .virtual.radio import VirtualRadio as VirtualRadio, serve_radio as serve_radio
from .virtual.turntable import serve_turntable as serve_turntable
