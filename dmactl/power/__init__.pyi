from .readings import Level as Level, Read as Read, Role as Role, known as known
from .responses import Calibrated as Calibrated, Response as Response, Uncalibrated as Uncalibrated
from .tuning import Tuned as Tuned, tune as tune
from .turns import MeanLevel as MeanLevel, read_in_turns as read_in_turns
