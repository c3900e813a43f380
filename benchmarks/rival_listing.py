"""The plain bid: a binary for every possible block, on exact steps, for one building or a pool."""

import numpy as np
from pyomo.common.tee import capture_output
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp


def best_profit(buildings, references_kw, rules):
    """For turn-up at a flat payment. The variables are each member's power and states, then each block's."""
    grid, steps = buildings[0].grid, buildings[0].grid.steps
    parts = [_member(plant) for plant in buildings]
    reference_kw = np.sum(references_kw, axis=0)
    room_kw = sum(plant.terms.max_power_kw for plant in buildings) - reference_kw
    each = round(rules.period_min / grid.step_min)
    spans = [(a, b) for a in range(0, steps, each) for b in range(a + each * rules.shortest_periods, steps + 1, each)]
    covers = sparse.csr_matrix([[a <= k < b for a, b in spans] for k in range(steps)], dtype=float)
    unit_kw, count = rules.step_kw or 1, len(spans)
    most = np.array([room_kw[a:b].min() + 1e-5 for a, b in spans]) / unit_kw
    most = np.floor(most) if rules.step_kw else most.round(4)

    dynamics, constants, powers, costs, lower, upper = zip(*parts, strict=True)
    identity, constant = sparse.identity(count), np.concatenate(constants)
    rows = [  # blocks of the matrix, then the row's limits
        ([sparse.block_diag(dynamics), None, None], constant, constant),
        ([sparse.hstack(powers), -sparse.diags(reference_kw - 1e-5) @ covers, -unit_kw * covers], 0, np.inf),
        ([None, covers[::each], None], 0, 1),
        ([None, np.ones((1, count)), None], 0, rules.max_blocks or count),
        ([None, -sparse.diags(most), identity], -np.inf, 0),
        ([None, -rules.min_kw / unit_kw * identity, identity], 0, np.inf),
    ]
    heights = [next(block for block in blocks if block is not None).shape[0] for blocks, _, _ in rows]
    limits = [
        np.concatenate([np.broadcast_to(r[side], n) for r, n in zip(rows, heights, strict=True)]) for side in (1, 2)
    ]
    pay = unit_kw * grid.step_h * (buildings[0].terms.payment @ covers)
    cost = np.concatenate(costs)
    bill = sum(plant.meter.import_price @ kw * grid.step_h for plant, kw in zip(buildings, references_kw, strict=True))
    with capture_output(capture_fd=True):  # SciPy's HiGHS prints regardless
        result = milp(
            np.r_[cost, np.zeros(count), -pay],
            constraints=LinearConstraint(sparse.bmat([blocks for blocks, _, _ in rows]), *limits),
            bounds=Bounds(
                np.r_[np.concatenate(lower), np.zeros(2 * count)], np.r_[np.concatenate(upper), np.ones(count), most]
            ),
            integrality=np.r_[np.zeros(len(cost)), np.ones(count), np.full(count, bool(rules.step_kw))],
        )
    return bill - result.fun


def _member(plant):
    step, steps, nodes = plant.rates.after(plant.grid.step_min), plant.grid.steps, len(plant.start_c)
    earlier = sparse.block_diag(list(step.state)) @ sparse.eye(steps * nodes, k=-nodes)
    dynamics = sparse.hstack(
        [-sparse.block_diag(list(step.power[:, :, None])), sparse.identity(steps * nodes) - earlier]
    )
    constant = step.constant.copy()
    constant[0] += step.state[0] @ list(plant.start_c.values())
    lower, upper = np.full((steps, nodes), -np.inf), np.full((steps, nodes), np.inf)
    lower[:, 0], upper[:, 0] = plant.band.ends_c()
    power = plant.terms.max_power_kw * sparse.eye(steps, steps * (1 + nodes))
    cost = np.r_[plant.bill.per_power, np.zeros(steps * nodes)]
    return (
        dynamics,
        constant.ravel(),
        power,
        cost,
        np.r_[np.zeros(steps), lower.ravel()],
        np.r_[plant.terms.cap, upper.ravel()],
    )
