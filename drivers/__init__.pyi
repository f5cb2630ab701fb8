from .analysers.switch import open_switch as open_switch
from .analysers.vna import open_vna as open_vna
from .analysers.vna_plan import SweepPlan as SweepPlan
from .boards.profiles import board_profile as board_profile
from .boards.serial_framed import BoardMismatchError as BoardMismatchError
from .boards.text_array import VIRTUAL_IDENTITY as VIRTUAL_IDENTITY
from .boards.text_dialogue import fixed as fixed
from .boards.text_layout import Layout as Layout
from .boards.text_settings import TextSettings as TextSettings
from .levels.asked import (
    VIRTUAL_QUERY as VIRTUAL_QUERY,
    FunctionSounder as FunctionSounder,
    Program as Program,
    QuerySounder as QuerySounder,
    S21Sounder as S21Sounder,
)
from .levels.numbers import level_of as level_of
from .levels.settings import POWER_TEMPLATE as POWER_TEMPLATE, PowerSounderSettings as PowerSounderSettings
from .levels.streams import FileSounder as FileSounder, WebSocketSounder as WebSocketSounder
from .radio.settings import ZmqSettings as ZmqSettings
from .radio.stream import TWIN_KEY as TWIN_KEY
from .turntables.commands import VIRTUAL_MOVE as VIRTUAL_MOVE
from .visa_link import VIRTUAL_SERIAL as VIRTUAL_SERIAL
