"""Members that do not take part in a call: a share that may not respond, and those that are left out by name."""

from dataclasses import replace

import numpy as np

from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.errors import InputError
from dtu_pyomo.fleet.pool import Pool
from dtu_pyomo.plant.plant import Plant
from dtu_pyomo.plant.power_margin import PowerMargin
from dtu_pyomo.plant.schedule import Schedule
from dtu_pyomo.plant.terms import TradingTerms


def allowing_for_dropouts(terms: TradingTerms, reference_u: Array, share: float) -> TradingTerms:
    """With a margin such that a call is still met if this share of the pool's move from its reference is lost.

    Where the market has a baseline, what the reference delivers by itself cannot be lost.
    """
    if share <= 0:
        return terms
    margin = terms.margin or PowerMargin(np.zeros(terms.grid.steps), 1)
    spare_kw = (margin.spare_kw - share * terms.moved_kw(reference_u, terms.origin(reference_u))) / (1 - share)
    return replace(terms, margin=replace(margin, spare_kw=spare_kw, firm_share=margin.firm_share * (1 - share)))


class Participants:
    """A pool less some of its buildings, which go back to their reference when the call comes."""

    def __init__(self, whole: Pool, left_out: Array, reference: Schedule, ran: Schedule, step: int) -> None:
        self._whole, self._taking = whole, np.flatnonzero(~left_out).tolist()
        if not self._taking:
            raise InputError("--without: that leaves no member to deliver; name fewer, or use --cancel.")
        self._idle = {
            i: _back_to_reference(whole.plants[i], reference.members[i], ran.members[i], step)
            for i in np.flatnonzero(left_out).tolist()
        }
        self.pool = whole
        if self._idle:
            idle_kw = sum(whole.copies[i] * whole.plants[i].terms.metered_kw(own.u) for i, own in self._idle.items())
            baseline_kw = whole.terms.metered_kw(whole.terms.origin(reference.u)) - idle_kw
            plants, terms = [whole.plants[i] for i in self._taking], replace(whole.terms, baseline_kw=baseline_kw)
            self.pool = Pool(plants, whole.copies[self._taking], terms, whole.workers)

    def part_of(self, schedule: Schedule) -> Schedule:
        return self.pool.pooled([schedule.members[i] for i in self._taking])

    def whole_from(self, schedule: Schedule) -> Schedule:
        members = self._idle | dict(zip(self._taking, schedule.members, strict=True))
        return self._whole.pooled([members[i] for i in range(len(members))])


def _back_to_reference(plant: Plant, reference: Schedule, ran: Schedule, step: int) -> Schedule:
    if np.allclose(ran.u[:step], reference.u[:step]):
        return reference
    assert ran.temperature_c is not None and reference.temperature_c is not None
    u, states_c = plant.holding(np.r_[ran.temperature_c[:step], reference.temperature_c[step:]])
    return plant.schedule(u, states_c[:, 0])
