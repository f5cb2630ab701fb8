"""One cycle with a sounder that gives one number: watch it, and tune if there is no design or the number has fallen."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from dmactl.control.context import CycleContext
from dmactl.control.cycle import CycleResult
from dmactl.equipment import LevelSounder, apply_and_verify
from dmactl.errors import DmactlError
from dmactl.measuring import Lag, LevelReader, ee_method, find_lag, finite, level_performance
from dmactl.model import Design, decibels, uniform_covariances
from dmactl.power import Calibrated, Level, MeanLevel, Response, Tuned, Uncalibrated, read_in_turns, tune
from dmactl.run_store import Cycle
from dmactl.settings import LevelSettings

FEWEST_READINGS = 24
_PROBES = 0x90E2  # a random stream apart from any that a simulation draws from the same seed
_WATCHED = 5  # readings
_LAG_SHARE = 0.6  # of the budget, at most, goes to finding the lag
_OLDEST_S = 3600.0  # after a longer interruption the channel is another
_NEARLY_DB = 0.5  # short of the last tuning's level, at which a retuning stops early
_MANY_UNKNOWN = 0.1


def run_level_cycle(context: CycleContext) -> CycleResult:
    """Returns once the array verifiably holds the result."""
    return _LevelCycle(context).run()


class _LevelCycle:
    def __init__(self, context: CycleContext) -> None:
        settings, sounder, carried = context.bench.sounder, context.sounder, context.before.carried
        assert isinstance(settings, LevelSettings) and isinstance(sounder, LevelSounder)
        self._context, self._settings, self._budget = context, settings, settings.captures
        lag = Lag(float(carried["lag_s"]), int(carried["lag_readings"])) if "lag_s" in carried else None
        lag = lag if settings.lag is None else Lag(settings.lag)
        self._reader = LevelReader(context.array, sounder, context.timeline, lag, self._note)
        self._tuning = False

    def run(self) -> CycleResult:
        context, reader, started_at = self._context, self._reader, time.time()
        before, found, tuned = context.before, self._take_up(), None
        reference = float(before.carried.get("level_db", np.nan))
        if before.design is not None and not reader.levels and not np.isnan(reference):
            with context.stages.stage("measure"):
                (level,) = read_in_turns(reader.read, [found], _WATCHED, "watch")
            loss = self._settings.sign * (reference - level.db)
            # An interferer that can no longer be heard needs no better null.
            self._tuning = loss > self._settings.retune_after or (not level.count and self._settings.sign > 0)
        else:
            self._tuning = True
        began, carried = context.timeline.now(), dict(before.carried)
        if self._tuning:
            tuned = self._tune(found, reference)
            level = tuned.level
            carried |= {"level_db": np.array(level.db), **tuned.memory}
        probing_s = context.timeline.now() - began
        lag, replaced = reader.lag or Lag(), tuned is not None and tuned.replaced
        carried |= {"lag_s": np.array(lag.seconds), "lag_readings": np.array(lag.readings)}
        design = before.design if before.design and not replaced else self._design(tuned.codes if tuned else found)
        with context.stages.stage("push"):
            apply_and_verify(context.array, np.asarray(design.codes))
        performance, error = level_performance(context.bench, level) or (None, None)
        warnings = self._warnings()
        cycle = Cycle(
            context.index,
            "applied" if replaced else "kept",
            started_at,
            power_w=performance.power_w if performance else None,
            timings_s=context.stages.timings_s,
            warnings=tuple(warnings.values()),
            warning_codes=tuple(warnings),
            measured_ee=performance.ee if performance else None,
            standard_error=error,
            full_sounding=self._tuning,
            probing_s=probing_s,
            figures=self._figures(level, tuned),
            changed=self._tuning and before.design is not None,
        )
        tracking = replace(before, design=design, carried=carried)
        return CycleResult(cycle, tracking, None, self._shortfall(cycle), self._arrays() if tuned else None)

    def _tune(self, found: np.ndarray, reference: float) -> Tuned:
        context, reader, settings = self._context, self._reader, self._settings
        rng = np.random.default_rng([context.seed, _PROBES, context.index, len(reader.levels)])
        response = self._response()
        with context.stages.stage("sound"):
            if reader.lag is None:
                find_lag(reader, response.codes, rng, int(_LAG_SHARE * self._budget))
            try:
                tuned = tune(
                    response,
                    reader.read,
                    reader.levels,
                    found,
                    self._budget,
                    rng,
                    sign=settings.sign,
                    cost=1 + (reader.lag or Lag()).readings,
                    least_gain_db=decibels(1 + context.bench.schedule.min_gain),
                    memory=context.before.carried,
                    enough_db=reference - settings.sign * _NEARLY_DB,
                )
            finally:
                context.stages.progress(self._budget, self._budget)
        if not tuned.found.count and not tuned.candidate.count:
            raise DmactlError(f"neither the pattern found nor the best one gave a number: {reader.last_fault}")
        return tuned

    def _response(self) -> Response:
        bench, model = self._context.bench, self._context.calibration
        return (Uncalibrated if bench.calibration is None else Calibrated)(bench.array.geometry, model)

    def _note(self, level: Level) -> None:
        """Each reading of a tuning is on disk before the next is taken."""
        lag, stages = self._reader.lag, self._context.stages
        if self._tuning:
            note = {"codes": level.codes.tolist(), "db": finite(level.db), "role": level.role, "sitting": level.sitting}
            self._context.notes.add(note | {"at": time.time(), "lag": lag and [lag.seconds, lag.readings]})
            stages.progress(min(len(self._reader.levels), self._budget - 1), self._budget)
        stages.stop_if_asked()

    def _take_up(self) -> np.ndarray:
        """Give the reader what an unfinished tuning had read. Returns the [K,L] codes to beat."""
        context, notes = self._context, self._context.notes.read()
        kept = len(notes)
        while kept and notes[kept - 1]["db"] is None:  # a source that died, or froze, taught nothing
            kept -= 1
        alike = next((n for n in range(kept) if notes[kept - 1 - n]["db"] != notes[kept - 1]["db"]), kept)
        notes = notes[: kept - alike * (alike > _WATCHED * 2)]
        found = context.resting
        # After a kill the loop cannot know what the array was found with, but the first reading was through it.
        if notes and context.before.design is None and np.array_equal(found, context.bench.array.safe_codes):
            found = np.array(notes[0]["codes"])
        hopeless = notes and notes[-1]["lag"] is None and len(notes) > FEWEST_READINGS  # the lag was not found
        if hopeless or (notes and time.time() - notes[-1]["at"] > _OLDEST_S):
            notes = []
        context.notes.keep(len(notes))
        if notes:
            levels = [
                Level(
                    np.array(note["codes"]), np.nan if note["db"] is None else note["db"], note["role"], note["sitting"]
                )
                for note in notes
            ]
            self._reader.take_up(levels, notes[-1]["lag"] and Lag(*notes[-1]["lag"]))
        self._reader.hold(found)
        if not notes and context.before.design is None and self._reader.lag is not None:
            self._tuning = True
            self._reader.read(found)
        return found

    def _design(self, codes: np.ndarray) -> Design:
        """The weights are only a view, and the pattern found may have a code that the model lacks."""
        model = self._context.calibration
        nearest = model.codes[np.searchsorted(model.codes, codes).clip(max=len(model.codes) - 1)]
        return Design(
            model.weights(nearest),
            uniform_covariances(self._context.bench.system),
            codes,
            self._context.bench.system.downlink,
        )

    def _figures(self, level: MeanLevel, tuned: Tuned | None) -> dict[str, Any]:
        lag = self._reader.lag or Lag()
        figures = {"level_db": finite(level.db), "level_error_db": finite(level.error_db)}
        if tuned:
            gain = tuned.candidate.above(tuned.found)
            figures |= {"found_db": finite(tuned.found.db), "gain_db": finite(gain.db)}
            figures |= {"gain_error_db": finite(gain.error_db)}
        return figures | {
            "level_unit": self._settings.shown_unit,
            "readings": len(self._reader.levels),
            "lag_s": lag.seconds,
            "lag_readings": lag.readings,
            "ee_method": ee_method(self._context.bench),
        }

    def _warnings(self) -> dict[str, str]:
        levels = self._reader.levels
        unknown = sum(np.isnan(each.db) for each in levels)
        text = f"{unknown} of {len(levels)} readings had no number, and were left out: {self._reader.last_fault}"
        return {"unknown_readings": text} if unknown > _MANY_UNKNOWN * len(levels) else {}

    def _shortfall(self, cycle: Cycle) -> float:
        """Probes deliver the mean of what their readings say, and a lost link nothing."""
        if cycle.measured_ee is None or not self._tuning:
            return 0.0
        each = (level_performance(self._context.bench, MeanLevel(level.db, 0, 1)) for level in self._reader.levels)
        return cycle.probing_s * (cycle.measured_ee - float(np.mean([ee[0].ee if ee else 0 for ee in each])))

    def _arrays(self) -> dict[str, np.ndarray]:
        levels = self._reader.levels
        return {
            "codes": np.array([each.codes for each in levels], np.uint16),
            "level_db": np.array([each.db for each in levels]),
            "role": np.array([each.role for each in levels]),
        }
