"""A user's own constraints and equations."""

import math

import pyomo.environ as pyo
import pytest
from helpers import FIGURE_3, RULES, fault
from pytest import approx
from scipy.integrate import solve_ivp

import dtu_pyomo as dtu


class Room(dtu.ThermalModel):
    max_power_kw = 100
    initial_c = {"Room": 27}  # noqa: RUF012

    def derivative(self, temperature_c, power_kw, conditions):
        return {"Room": (35 - temperature_c["Room"] - 0.25 * power_kw) / 120}


class Chiller(Room):
    def derivative(self, temperature_c, power_kw, conditions):
        room_c = temperature_c["Room"]
        return {"Room": (35 - room_c - 0.3 * pyo.exp(0.03 * (room_c - 27)) * power_kw) / 120}


@pytest.mark.parametrize(
    ("problem", "column"), [("reference", "reference_kw"), ("capacity", "alternative_kw"), ("delivery", "delivery_kw")]
)
def test_a_constraint_reaches_its_problem_alone(paper, problem, column):
    def gently(m):
        m.ramp = pyo.Constraint(range(1, 72), rule=lambda m, k: (-20, m.power_kw[k] - m.power_kw[k - 1], 20))

    schedule = dtu.solve(paper.replace({"instructions": FIGURE_3}), customise={problem: gently}).schedule
    ramps_kw = schedule[["reference_kw", "alternative_kw", "delivery_kw"]].diff().abs().max()
    assert ramps_kw.pop(column) <= 20.001
    assert ramps_kw.max() > 21


def test_a_constraint_on_the_bid(paper):
    def modest(m):
        m.modest = pyo.Constraint(m.bid.periods, rule=lambda m, p: m.bid.offer_kw[p] <= 40)

    assert dtu.solve(paper.replace({"bid": RULES}), customise={"bid": modest}).bid.power_kw.max() == 40

    def capped(m):
        m.capped = pyo.Constraint(expr=m.power_kw[0] <= 50)

    message = fault(dtu.solve, paper.replace({"bid": RULES}), customise={"delivery": capped}, error=dtu.InfeasibleError)
    assert 'add them to "bid" too' in message


def test_a_constraint_that_cannot_be_met(paper):
    def idle(m):
        m.idle = pyo.Constraint(expr=sum(m.power_kw.values()) <= 1)

    assert "your own constraints" in fault(dtu.solve, paper, customise={"reference": idle}, error=dtu.InfeasibleError)
    assert "choose from" in fault(dtu.solve, paper, customise={"refrence": idle})


def test_a_linear_class_gets_the_bound_and_the_bid(paper):
    summary = dtu.solve(paper.replace({"building": Room(), "bid": RULES})).summary
    assert summary["capacity"]["lower_bound"] == approx(125.7807, rel=1e-5)
    assert summary["bid"]["profit"] == approx(5.5442, rel=1e-3)


def test_a_nonlinear_class(paper, tmp_path):
    plan = dtu.solve(
        paper.replace({"building": Chiller(), "bid": RULES, "instructions": FIGURE_3, "horizon.step_min": 15})
    )
    assert plan.schedule.reference_kw[0] == approx((35 - 27) / 0.3, rel=1e-5)
    assert plan.summary["capacity"]["lower_bound"] is None
    assert plan.summary["capacity"]["profit"] > 0
    assert plan.summary["bid"] is None
    assert "not supported" in plan.summary["warnings"][0]
    room_c = 27
    for row in plan.schedule.itertuples():
        run = solve_ivp(
            lambda _, x, kw: (35 - x - 0.3 * math.exp(0.03 * (x[0] - 27)) * kw) / 120,
            (0, 15),
            [room_c],
            args=(row.alternative_kw,),
            rtol=1e-9,
        )
        room_c = run.y[0, -1]
        assert row.alternative_c == approx(room_c, abs=1e-4)
        assert 17.99 <= room_c <= 27.01

    plan.save(tmp_path)
    opened = dtu.load_plan(tmp_path)
    assert opened.schedule.equals(plan.schedule)
    assert "pass an instance" in fault(dtu.deliver, opened, FIGURE_3)
    assert dtu.deliver(opened, FIGURE_3, building=Chiller()).summary["delivery"]["cost"] == approx(
        plan.summary["delivery"]["cost"]
    )


def test_equations_that_pyomo_cannot_follow(paper):
    class Plain(Room):
        def derivative(self, temperature_c, power_kw, conditions):
            return {"Room": math.exp(-temperature_c["Room"])}

    assert "pyomo.environ" in fault(dtu.solve, paper.replace({"building": Plain()}))
