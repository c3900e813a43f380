"""The rest of a pool's call, shared again so that some members make up for others.

Block by block, each member offers the most that it can add in the shape of the deficit, and the pool takes the same
part of every offer. A plant that can keep a bound can keep any looser one, so no member is asked past its limits.
"""

import numpy as np
from scipy import ndimage

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.operation.headroom import Headroom

_ROUNDS = 3
"""Of offers. A later one uses, in the steps that are still short, what was offered but not needed in the others."""


def extra_levels(
    headroom: Headroom, levels: Array, sizes_kw: Array, proven: Array, deficit_kw: Array, called: Array
) -> Array:
    """What to add to each member's levels. Those that are `proven` to follow their orders are taken first."""
    extra, blocks = np.zeros(levels.shape), ndimage.label(called)[0]
    for block in np.unique(blocks[called]):
        for _ in range(_ROUNDS):
            wanted_kw = np.where(blocks == block, deficit_kw - sizes_kw @ extra, 0).round(9).clip(0)
            if not wanted_kw.any():
                break
            offered = headroom.most_extra(levels + extra, wanted_kw)
            first = _taken(offered * proven[:, None], sizes_kw, wanted_kw)
            taken = first + _taken(offered * ~proven[:, None], sizes_kw, wanted_kw - sizes_kw @ first)
            extra = extra + taken
            if np.allclose(taken, offered):  # nothing is left over for another round
                break
    return extra


def _taken(offered: Array, sizes_kw: Array, wanted_kw: Array) -> Array:
    return offered * np.clip(wanted_kw / np.maximum(sizes_kw @ offered, 1e-12), 0, 1)
