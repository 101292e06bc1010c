"""Where a grid cannot show a model's lengths, by SCARF3D's two tests."""

import math
from collections.abc import Iterable

import numpy as np

from dgrf.domains import AXIS_NAMES, Domain
from dgrf.models import CoModel, Model


def notes(
    models: Iterable[Model | CoModel], domain: Domain, conditioned: bool = False
) -> list[str]:
    """One line if a step exceeds half a length, and one if an extent is within 2π lengths.

    A `conditioned` field follows its data, and not the model's mean, so may be of any extent.
    """
    space = domain.space
    lengths = np.array(
        [
            term.lengths
            for model in models
            for term in domain.expand(model).direct_terms()
            # The length of a spectrum or a table only stretches it, and is no correlation length.
            if term.unit.has_formula and not hasattr(term.unit, "table")
        ]
    )
    # A space with more axes than the world, as the globe's, has no box to measure.
    if not lengths.size or space.lazy_points is not None or space.ndim != domain.ndim:
        return []
    coarse, small = [], []
    for i, extent in enumerate(np.ptp(space.bounds, axis=0)):
        name, shortest, longest = AXIS_NAMES[i], lengths[:, i].min(), lengths[:, i].max()
        if not extent:  # a slice
            continue
        if space.axes and (step := space.axes[i].widest_step) > shortest / 2 * (1 + 1e-12):
            coarse.append(f"{name} (step {_short(step)}, length {_short(shortest)})")
        if extent <= math.tau * longest and not conditioned:
            small.append(f"{name} (extent {_short(extent)}, length {_short(longest)})")
    lines = []
    if small:
        lines.append(
            f"The domain is too small along {', '.join(small)}: within 2π lengths, one field's "
            "mean and variance stray from the model's."
        )
    if coarse:
        lines.append(
            f"The step is too large along {', '.join(coarse)}: above half a length, the grid "
            "misses the model's fine structure."
        )
    return lines


def _short(length: float) -> str:
    """Four digits, written as 59,500 and not as 5.95e+04."""
    return f"{float(f'{length:.4g}'):,.12g}"
