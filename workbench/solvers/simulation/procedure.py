"""One call of a simulator, from the pilots to the result and its warnings."""

import dataclasses
import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import warn
from ..._jit import Array
from ..._progress import progress
from ...net.flat import CompiledNet
from ...net.model import Net
from ..question import LONG_RUN, compile_question
from ..result import Result, make_result
from ..workers import check_executor
from .batch import Experiment
from .budget import Budget
from .estimation import LEAST_CARRIERS, LONG_RUN_ENDS, Estimate, Estimator, Goal
from .exploration import explore
from .horizon import Horizon, find_horizon
from .shortcuts import unseen_shortcuts
from .splitting import Hints, plan_splitting
from .trials import MEAN_STRETCH
from .wiring import wire

_CAPPED = (
    "The splitting ran away and was capped. That adds no bias, but costs precision; use smaller splits, or "
    "leave them to the pilot."
)


class Procedure:
    """RESTART if there are `hints`, even empty ones; otherwise plain simulation."""

    def __init__(
        self, net: Net, goal: Goal, budget: Budget, executor: Any = None, hints: Hints | None = None
    ) -> None:
        check_executor(executor)
        self._net, self._goal, self._budget, self._executor, self._hints = net, goal, budget, executor, hints
        self._details: dict[str, Any] = {}
        self._doubts: list[str] = []  # each means that the result is not converged
        self._capped, self._pilot_events = False, 0

    def solve(self, times: ArrayLike | None, accumulated: bool) -> Result:
        compiled, points = compile_question(self._net, times, accumulated)
        budget, horizon = self._budget, None
        experiment = Experiment(wire(compiled), points, bool(accumulated))
        if times is None or self._hints:
            explore(compiled, 1)  # compiles the search before the budget begins
        budget.begin(experiment)
        with progress("RESTART" if self._hints else "Simulation") as budget.report:
            if times is None:
                horizon = find_horizon(experiment.net, budget)
                experiment = Experiment(experiment.net, horizon.cheap * LONG_RUN_ENDS, True, stretches=True)
            if self._hints:
                experiment = self._with_splitting(experiment, self._hints, horizon)
            self._pilot_events = budget.events
            estimator = Estimator(self._goal, budget, self._executor)
            found, experiment = estimator.estimate(
                experiment, may_lengthen=bool(horizon and not horizon.doubt)
            )
        self._capped |= estimator.capped > 0
        if horizon:
            self._judge_long_run(
                experiment, horizon.doubt or ("the values still drift" if found.drifts else "")
            )
        if self._hints and found.runs > 1:
            found = self._with_shortcuts(found, experiment, estimator.fired)
        return self._result(compiled, points, found, accumulated)

    def until_halted(self) -> Result:
        """The measures accumulated for ever, in a net that halts."""
        experiment = Experiment(wire(CompiledNet(self._net)), LONG_RUN, True)
        self._budget.begin(experiment)
        with progress("Simulation") as self._budget.report:
            found, _ = Estimator(self._goal, self._budget, None).estimate(experiment, may_lengthen=False)
        return self._result(experiment.net.compiled, LONG_RUN, found, False)

    def _with_splitting(self, plain: Experiment, hints: Hints, horizon: Horizon | None) -> Experiment:
        splitting = plan_splitting(self._net, plain, hints, self._budget)
        self._goal = dataclasses.replace(self._goal, hopeless=splitting.unreachable)
        self._details |= splitting.details(self._budget)
        self._capped = splitting.levels.cut
        if not horizon:
            return splitting.experiment
        window = max(horizon.least, horizon.cheap / splitting.levels.overhead)
        return dataclasses.replace(splitting.experiment, times=window * LONG_RUN_ENDS)

    def _judge_long_run(self, experiment: Experiment, doubt: str) -> None:
        self._details["horizon"] = horizon = MEAN_STRETCH * float(experiment.times[-1])
        if doubt:
            self._doubts.append(
                f"The long run was not reached: {doubt}. The values are means up to about time "
                f"{horizon:.3g}, and the intervals do not cover what may come later; raise max_seconds, give "
                "times=, or use wb.markov or wb.proxel."
            )

    def _with_shortcuts(self, found: Estimate, experiment: Experiment, fired: Array) -> Estimate:
        if not (shortcuts := unseen_shortcuts(experiment, fired, self._budget)):
            return found
        # What even plain runs would have met a few times is in the estimate already.
        chance = np.where(shortcuts.chance * found.runs < 5, shortcuts.chance, 0)[:, None]
        missed = 2 * chance * found.unseen  # doubled, since the chance is itself an estimate
        if not (missed > (found.high - found.low) / 2).any():
            return found
        self._doubts.append(
            f"Transition {shortcuts.likeliest!r} is too unlikely to have been seen, yet likely enough to "
            "matter if it is a shortcut to the target. The upper bound allows for that, the value does not; "
            "use wb.markov, or estimate that path alone with a higher rate and scale it down."
        )
        return found._replace(low=found.low - missed * (found.low < 0), high=found.high + missed)

    def _result(self, compiled: CompiledNet, points: Array, found: Estimate, accumulated: bool) -> Result:
        other = ", or give another importance" if self._hints else "; for a rare event use wb.restart"
        troubles = [
            *_troubles(found, self._goal, compiled, points, f"raise max_seconds{other}"),
            *self._doubts,
        ]
        if troubles or self._capped:
            warn(" ".join([*troubles, *([_CAPPED] if self._capped else [])]))
        return make_result(
            "restart" if self._hints else "simulate",
            [reward.name for reward in compiled.rewards],
            points,
            (found.value, found.low, found.high),
            seconds=time.perf_counter() - self._budget.started,
            work={"events": self._budget.events, "pilot_events": self._pilot_events, "runs": found.runs},
            converged=found.ending == "precise" and not self._doubts,
            confidence=self._goal.confidence,
            accumulated=bool(accumulated),
            details={
                "seed": self._budget.seed,
                "interrupted": found.ending == "interrupted",
                **self._details,
            },
        )


def _troubles(
    found: Estimate, goal: Goal, compiled: CompiledNet, points: Array, remedy: str
) -> Iterator[str]:
    if found.ending in ("out of time", "interrupted"):
        cause = f"Time ran out ({remedy})" if found.ending == "out of time" else "Interrupted"
        yield f"{cause}: after {found.runs:,} replications the intervals are wider than was asked for."
    for measure, reward in enumerate(compiled.rewards if found.runs > 1 else []):
        missed = found.constant[:, measure] & (found.value[:, measure] == 0)
        carriers = found.carriers[:, measure].max()
        if missed.all() or (missed.any() and found.ending != "precise"):
            if goal.absolute_error < found.high[missed, measure].max():
                listed = np.array2string(points[missed], threshold=6, separator=", ")
                when = "" if missed.all() else f" at the times {listed} (absolute_error= accepts that)"
                bound = found.high[missed, measure].max()
                yield f"Measure {reward.name!r} had no hit{when}; its upper bound is {bound:.3g}."
        elif 0 < carriers < min(LEAST_CARRIERS, found.runs / 6) and (goal.runs or found.ending != "precise"):
            yield (
                f"About {math.ceil(carriers)} of the {found.runs:,} replications carry the estimate of "
                f"{reward.name!r}, so its interval may be too narrow; it needs more runs."
            )
