"""Problems 1 and 2 in do-mpc, with its default collocation and the positive part smoothed as in Appendix A."""

import warnings

import casadi
import numpy as np

with warnings.catch_warnings(action="ignore"):  # about its optional features
    import do_mpc

THETA = 50


def solve(scenario):
    """The reference and the alternative, as normalised power."""
    ratio = scenario.market.utilisation_payment / scenario.market.electricity_price
    alphas = scenario.regularisation
    reference = _optimise(scenario, lambda u, _: u + alphas.reference * u**2, None)

    def net_cost(u, level):
        return u - ratio * casadi.log(1 + casadi.exp(THETA * (u - level))) / THETA + alphas.capacity * u**2

    return reference, _optimise(scenario, net_cost, reference)


def _optimise(scenario, running_cost, reference):
    building, limits, step_min = scenario.building, scenario.limits, scenario.horizon.step_min
    steps = round(scenario.horizon.duration_min / step_min)
    model = do_mpc.model.Model("continuous")
    x, u = model.set_variable("_x", "x"), model.set_variable("_u", "u")
    level = model.set_variable("_tvp", "level")
    span_k = building.off_temperature_c - building.on_temperature_c
    model.set_rhs("x", -(x - building.off_temperature_c + span_k * u) / building.time_constant_min)
    model.setup()

    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step, mpc.settings.store_full_solution = steps, step_min, True
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(mterm=casadi.DM(0), lterm=step_min * running_cost(u, level))
    mpc.set_rterm(u=0)
    mpc.bounds["lower", "_x", "x"], mpc.bounds["upper", "_x", "x"] = limits.min_c, limits.max_c
    mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = 0, 1
    mpc.terminal_bounds["lower", "x"], mpc.terminal_bounds["upper", "x"] = limits.min_c, limits.final_c
    levels = mpc.get_tvp_template()
    if reference is not None:
        levels["_tvp", :steps, "level"] = reference.tolist()
    mpc.set_tvp_fun(lambda _: levels)
    mpc.setup()
    mpc.x0, mpc.u0 = np.array([building.initial_temperature_c]), np.array([0.5])
    mpc.set_initial_guess()
    mpc.make_step(np.array([building.initial_temperature_c]))
    return np.clip(mpc.data.prediction(("_u", "u")).ravel(), 0, 1)
