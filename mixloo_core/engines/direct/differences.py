"""The mode and the curvature of any log density, from its values alone."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from mixloo_core.arrays import Array
from mixloo_core.engines.direct import modes

Powered = Callable[[Array, Array], Array]
"""The log density at some points, with each row's term raised to a power."""

_MOST_STEPS = 40
_CONVERGED = 0.1  # the squared distance that is left, in posterior sds
_DIFFERENCE = 0.4  # posterior sds, which rounds off a Laplace prior's corner
_HOME = 2.0  # posterior sds, within which the weights would show any other mode
_FRACTIONS = np.array([1, 0.4, 0.1, 0.01])  # of Newton's step, which are tried together


def climb(
    target: Powered,
    starts: Array,
    powers: Array,
    root: Array,
    logs_from: int,
    home: Array | None = None,
) -> modes.Modes:
    """`root` guesses the covariance's. Coordinates from `logs_from` on take short steps.

    `home` is a mode that is known, with that root. A search that comes close to it ends there.
    """
    pairs = zip(starts, powers, strict=True)
    found = [_newton(target, start, root, own, logs_from, home) for start, own in pairs]
    return modes.Modes(*map(np.array, zip(*found, strict=True)))


def _newton(
    target: Powered, point: Array, root: Array, powers: Array, logs_from: int, home: Array | None
) -> tuple[Array, Array, float]:
    """By differences along the axes of the last step's covariance."""
    size, axes = len(point), _DIFFERENCE * np.eye(len(point))
    i, j = np.array(list(combinations(range(size), 2)), np.intp).reshape(-1, 2).T
    moves = np.vstack([np.zeros(size), axes, -axes, axes[i] + axes[j], -axes[i] - axes[j]])
    known, first_root = None, root
    for _ in range(_MOST_STEPS):
        heights = target(point + moves @ root.T, powers) if known is None else known
        if not np.isfinite(heights).all():
            root, known = root / 4, None
            continue
        level, ahead, behind, up, down = np.split(heights, np.cumsum([1, size, size, len(i)]))
        curvature = np.diag(bends := 2 * level - ahead - behind)
        curvature[i, j] = curvature[j, i] = (2 * level - up - down - bends[i] - bends[j]) / 2
        covariance = modes.positive_inverse(curvature[None] / _DIFFERENCE**2)[0]
        values, vectors = np.linalg.eigh(covariance)
        covariance = vectors * np.minimum(values, 100) @ vectors.T  # a flat axis widens slowly
        gradient = (ahead - behind) / (2 * _DIFFERENCE)
        step, left = root @ covariance @ gradient, gradient @ covariance @ gradient
        step /= max(1, np.abs(step[logs_from:]).max(initial=0) / modes.LONGEST_LOG_STEP)
        root, settled = (
            root @ np.linalg.cholesky(covariance),
            0.1 < values[0] <= values[-1] < 10,
        )
        if left < _CONVERGED and settled:
            return point + step, root, float(level[0])
        # The whole step is usually the best, so its differences are taken in the same call.
        steps = np.vstack([_FRACTIONS[:, None] * step, step + moves[1:] @ root.T])
        tried, around = np.split(target(point + steps, powers), [len(_FRACTIONS)])
        known = np.append(tried[0], around) if tried[0] == tried.max() > level[0] else None
        if tried.max() > level[0]:
            point = point + _FRACTIONS[tried.argmax()] * step
            if (
                home is not None
                and np.linalg.norm(np.linalg.solve(first_root, point - home)) < _HOME
            ):
                return home, first_root, float(tried.max())
        elif settled:
            break
    return point, root, float(heights[0])
