from .analysers.switch import open_switch as open_switch
from .analysers.vna import open_vna as open_vna
from .analysers.vna_plan import SweepPlan as SweepPlan
from .boards.serial_framed import BoardMismatchError as BoardMismatchError
from .boards.text_array import VIRTUAL_IDENTITY as VIRTUAL_IDENTITY
from .radio.settings import ZmqSettings as ZmqSettings
from .radio.stream import TWIN_KEY as TWIN_KEY
from .visa_link import VIRTUAL_SERIAL as VIRTUAL_SERIAL
