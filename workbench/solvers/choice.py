"""Solvers by name, and the choice of one that suits a net."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from .._errors import WorkbenchError, collecting_warnings, unknown
from ..net.flat import GENERAL
from ..net.model import Net
from ..net.statespace import TooManyStates
from .markov import markov
from .proxel import proxel
from .question import compile_question
from .result import Result
from .simulation import restart, simulate

SOLVERS: dict[str, Callable[..., Result]] = {
    "markov": markov,
    "proxel": proxel,
    "simulate": simulate,
    "restart": restart,
}
_PROXEL_SECONDS = 5.0


def solve(
    net: Net, method: str = "auto", times: ArrayLike | None = None, accumulated: bool = False, **options: Any
) -> Result:
    """With "auto", the most exact solver that copes gets the options that it knows.

    `details["reason"]` then says why it was chosen.
    """
    if method == "auto":
        return _first_that_copes(net, times, accumulated, options)
    if method not in SOLVERS:
        raise unknown("method", method, ["auto", *SOLVERS])
    if strangers := options.keys() - _known_to(method, options).keys() - {"seed"}:
        raise WorkbenchError(f"the method {method} has no option {min(strangers)}; leave it out.")
    return SOLVERS[method](net, times=times, accumulated=accumulated, **_known_to(method, options))


def _first_that_copes(
    net: Net, times: ArrayLike | None, accumulated: bool, options: dict[str, Any]
) -> Result:
    def attempt(method: str, reason: str, **limits: float) -> Result:
        given = _known_to(method, options | limits)
        result = SOLVERS[method](net, times=times, accumulated=accumulated, **given)
        return dataclasses.replace(result, _details={**result._details, "reason": reason})

    compiled, _ = compile_question(net, times, accumulated)
    obstacle = "Some delays are not exponential"
    if not (compiled.flat.transitions["kind"] == GENERAL).any():
        try:
            return attempt("markov", "All delays are exponential, so the Markov chain gives exact values.")
        except TooManyStates:
            obstacle = "The Markov chain is too large"
    seconds = min(_PROXEL_SECONDS, options.get("max_seconds", _PROXEL_SECONDS))
    with collecting_warnings() as doubts:
        try:
            reason = f"{obstacle}, and proxels reach their absolute tolerance; use restart for tiny values."
            result = attempt("proxel", reason, max_seconds=seconds)
            if result.converged and not doubts:
                return result
        except TooManyStates:
            pass
    return attempt("simulate", f"{obstacle}, and proxels did not reach their tolerance quickly.")


def _known_to(method: str, options: dict[str, Any]) -> dict[str, Any]:
    known = inspect.signature(SOLVERS[method]).parameters
    return {name: value for name, value in options.items() if name in known and value is not None}
