"""A few members that stand for a large pool, while the times of its bid are searched for."""

from dataclasses import replace

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import cdist

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.fleet.pool import Pool, hours_of_storage
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.plant.schedule import Schedule

_MOST_CLUSTERED = 2000
"""Clustering takes memory in the square of the count."""
_PARTS_OF_HORIZON = 6


class Sampler:
    """Groups a pool's members by how they can move."""

    def __init__(self, pool: Pool, reference: Schedule) -> None:
        self._pool, self._reference = pool, reference
        pairs = zip(pool.plants, reference.members, strict=True)
        self._features = np.array([_features(plant, own.u) for plant, own in pairs])
        self._clustered = self._features[:: len(self._features) // _MOST_CLUSTERED + 1]
        self._tree = linkage(self._clustered, "ward")

    def sample(self, count: int) -> tuple[Pool, Schedule]:
        """The most typical member of each group, with all the group's power; and their reference."""
        pool, reference, groups = self._pool, self._reference, self._groups(count)
        chosen = [self._most_typical(group) for group in groups]
        sample = pool.stood_for(groups, chosen)
        own_reference = sample.pooled([reference.members[i] for i in chosen])
        if pool.terms.baseline_kw is not None:  # what matters is how far the baseline is from the reference
            shift_kw = sample.terms.metered_kw(own_reference.u) - pool.terms.metered_kw(reference.u)
            sample.terms = replace(sample.terms, baseline_kw=pool.terms.baseline_kw + shift_kw)
        return sample, own_reference

    def _groups(self, count: int) -> list[Array]:
        labels = fcluster(self._tree, count, "maxclust")
        centres = [self._clustered[labels == label].mean(axis=0) for label in np.unique(labels)]
        nearest = cdist(self._features, centres).argmin(axis=1)
        return [np.flatnonzero(nearest == label) for label in np.unique(nearest)]

    def _most_typical(self, group: Array) -> int:
        features = self._features[group]
        centre = np.average(features, axis=0, weights=self._pool.shares[group])
        return int(group[np.linalg.norm(features - centre, axis=1).argmin()])


def _features(plant: Plant, u: Array) -> list[float]:
    """When a member has room, how long its limits let it use that room, how fast it leaks, and what it pays."""
    room = [part.mean() for part in np.array_split(plant.terms.room(u), min(len(u), _PARTS_OF_HORIZON))]
    kept_for_an_hour = np.linalg.matrix_power(plant.exact_step.state[0], max(round(1 / plant.grid.step_h), 1))[0].sum()
    # A ratio of e in a size counts as much as half of full power in the room.
    sizes = np.log([max(hours_of_storage(plant), 1e-3), plant.price_scale]) / 2
    meter, max_kw = plant.meter, plant.terms.max_power_kw
    surplus = np.clip(-meter.other_kw / max_kw, 0, 1).mean()
    under_peak = np.clip((meter.peak_kw(plant.terms.metered_kw(u)) - meter.other_kw) / max_kw, 0, 1).mean()
    return [*room, *sizes, kept_for_an_hour, surplus, under_peak if meter.peak_price else 1]
