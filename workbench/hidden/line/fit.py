"""Fitting one station of a line, and judging whether its log can tell its machines apart."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from ..._jit import Array
from ..automaton import NONE
from ..lattice import coarsening
from ..lifetimes import FreeDelay, fittable, normal_quantile, parameter_rows
from ..parameters import DelayBlock, Parameters
from ..training import Settings, Trained, Training, doubts, scarce, settled
from .stations import PARTS, Station

_FEW_LABELS = 5
_ENOUGH_TO_SPLIT = 20
_SIGNIFICANCE = 1e-3
"""Strict, since a fit of equal machines splits them by chance more readily than the chi-square law says."""


class Uncertainty(NamedTuple):
    """The normal law of a station's fitted coordinates."""

    delays: list[FreeDelay]
    columns: list[Array]
    point: Array
    covariance: Array
    confused: bool
    """Whether the log could not tell machines apart, so that this law understates the doubt."""


class StationFit(NamedTuple):
    uncertainty: Uncertainty
    rows: list[tuple[str, str, float, float, float]]
    log_likelihoods: list[float]
    converged: bool
    warnings: list[str]
    scarce: list[str]


def fit_station(given: Station, fixed: set[tuple[int, str]], settings: Settings) -> StationFit:
    """`fixed` holds pairs of a transition and a parameter."""
    station, names, automaton, logs, records, resolution, report = given
    blocks = [
        DelayBlock((t,), FreeDelay(delay, tuple(name for name in fittable(delay) if (t, name) not in fixed)))
        for t, delay in enumerate(automaton.delays)
    ]
    parameters = Parameters(automaton, blocks)
    training = Training(parameters, records, resolution, report)
    machines = np.concatenate([log.machines for log in logs])
    trained = training.run(parameters.origin, settings)
    if trained.starved.any() and np.sum(machines == NONE) >= 2 * _ENOUGH_TO_SPLIT:
        trained = _second_try(training, blocks, trained, settings)

    rows, labels = [], []
    margins = normal_quantile(settings.confidence) * np.sqrt(np.diag(trained.covariance))
    for transition, (block, columns) in enumerate(zip(blocks, parameters.columns, strict=True)):
        name, part = f"{station}/{names[transition // 2]}", PARTS[transition % 2]
        for parameter, *numbers in parameter_rows(block.delay, trained.point[columns], margins[columns]):
            rows.append((name, f"{part}.{parameter}", numbers[0], numbers[1], numbers[2]))
        labels += [f"{name}.{part}"] * len(columns)
    warnings = doubts(trained, labels, f"station {station!r}")
    pairs, few = [], scarce(trained, parameters, labels)
    if (machines == NONE).any() and trained.converged:
        unnamed = [m for m in range(len(names)) if np.sum(machines == m) < _FEW_LABELS]
        pairs = [
            pair for pair in itertools.combinations(unnamed, 2) if _alike(training, blocks, trained, pair)
        ]
        if pairs:
            listed = "; ".join(f"{names[a]!r} and {names[b]!r}" for a, b in pairs)
            warnings.append(
                f"The log cannot tell apart the machines {listed} of station {station!r}: equal delays "
                "for both fit about as well. Such a likelihood has several peaks, so the values and "
                "intervals of all this station's machines may be far off. Name the machine in some rows, "
                "hold parameters with fixed=, or give a longer log."
            )
        elif few and unnamed:
            warnings.append(
                f"Only a few events fall to {', '.join(few)}. Where machines are hidden, so few may be a "
                "chance pattern that cannot be told apart from a machine. Name the machine in some rows."
            )
    warnings += [f"Station {station!r}: {text}" for text in coarsening(resolution, training.resolution)]
    uncertainty = Uncertainty(
        [block.delay for block in blocks], parameters.columns, trained.point, trained.covariance, bool(pairs)
    )
    return StationFit(
        uncertainty,
        rows,
        trained.log_likelihoods,
        settled(trained, parameters.origin),
        warnings,
        few,
    )


def _second_try(training: Training, blocks: list[DelayBlock], first: Trained, settings: Settings) -> Trained:
    """A poor start can give one machine all the events. Start again with all alike; keep the better."""
    start = _pooled(training, blocks, first, range(len(blocks) // 2))
    if start is None:
        return first
    second = training.run(start, settings)
    if second.log_likelihoods[-1] <= first.log_likelihoods[-1] or second.starved.any():
        return first
    rising = [height for height in second.log_likelihoods if height >= first.log_likelihoods[0]]
    second.log_likelihoods[:] = [first.log_likelihoods[0], *rising]
    return second


def _pooled(
    training: Training, blocks: list[DelayBlock], trained: Trained, machines: Sequence[int]
) -> Array | None:
    """The point at which each of these machines has the delays that fit the events of them all."""
    point = trained.point.copy()
    for machine, part in itertools.product(machines, range(2)):
        columns = training.parameters.columns[2 * machine + part]
        if len(columns):
            together = DelayBlock(
                tuple(2 * other + part for other in machines), blocks[2 * machine + part].delay
            )
            best = together.maximise(point[columns], training.grid, trained.tallies)
            if best is None:
                return None
            point[columns] = best
    return point


def _alike(training: Training, blocks: list[DelayBlock], trained: Trained, pair: tuple[int, int]) -> bool:
    """Whether Wald's test or the likelihood ratio fails to separate two machines."""
    first, second = (np.concatenate(training.parameters.columns[2 * m : 2 * m + 2]) for m in pair)
    if not len(first) or not len(second) or trained.starved[np.append(first, second)].any():
        return False
    if any(
        blocks[2 * pair[0] + part].delay.held != blocks[2 * pair[1] + part].delay.held for part in range(2)
    ):
        return False
    limit = chi2.isf(_SIGNIFICANCE, min(len(first), len(second)))
    kinds = [
        [(type(block.delay.start), block.delay.free) for block in blocks[2 * m : 2 * m + 2]] for m in pair
    ]
    if kinds[0] == kinds[1]:
        if np.isinf(np.diag(trained.covariance)[np.append(first, second)]).any():
            return True
        covariance, difference = trained.covariance, trained.point[first] - trained.point[second]
        across = covariance[np.ix_(first, second)]
        spread = covariance[np.ix_(first, first)] + covariance[np.ix_(second, second)] - across - across.T
        if difference @ np.linalg.solve(spread, difference) < limit:
            return True
    pooled = _pooled(training, blocks, trained, pair)
    return pooled is not None and 2 * (trained.log_likelihoods[-1] - training.log_likelihood(pooled)) < limit
