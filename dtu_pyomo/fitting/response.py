"""What a log with a set-point shows of the plant: its swing, its cycling, its standby and its hours.

Many plants behave in two ways in a week, such as modulating in working hours and cycling outside them. So each hour
of each kind of day is put in one of those two regimes, and the figures are pooled over each regime.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage

from dtu_pyomo.config.response import Response
from dtu_pyomo.config.weekly import Weekly
from dtu_pyomo.core.arrays import Array
from dtu_pyomo.core.grid import PERIOD_MIN
from dtu_pyomo.fitting.excitation import resolution_k, swing_k
from dtu_pyomo.fitting.gains import DAYS, SLOTS, shows_the_week
from dtu_pyomo.fitting.log import Log
from dtu_pyomo.fitting.model import Specification
from dtu_pyomo.fitting.thermostat_log import IDLE_SHARE, ThermostatLog
from dtu_pyomo.fitting.validation import Prediction

_LEAST_HOUR_MIN, _LEAST_STANDBY_MIN, _LEAST_REGIME_MIN = 60, 90, 360
"""How much of the log must show an hour's behaviour, a level of standby, and a regime."""
_STEADY_SHARE, _MOST_STANDBY = 0.03, 0.7
"""Standby is steady to this share of itself, and under this share of the plant's usual power at work."""
_SWITCH_SHARE, _SWITCHING_SHARE = 0.25, 0.3
"""A plant cycles if its power jumps by this share of its mean, or is below it, in this share of the steps."""
_SELDOM = 0.1
_FLOOR_SHARE = 2 / 3
"""A plant's least power moves with the weather, but is seldom under this share of its usual value."""
_SWING_QUANTILES = (0.05, 0.95)
_LASTING_SHARE = 0.9
"""Of a swing. The room is beyond this only for moments, as it turns."""
_MOST_NOISE_K = 0.1
"""A thermometer's last digit is not part of the swing, if it is no coarser than this."""
_CLEAR_K = 0.2
"""A thermometer's noise, by which a room must pass its swing before the thermostat is surely satisfied."""
_IGNORED_K = 1.5
"""A plant is off by the clock if it is idle while the room falls this far short."""
_BEHIND_K, _LEAST_BEHIND_MIN = 1, 120
_NORMAL_MAD = 1.4826
_STORAGE_ERRORS = (0.18, 0.5)
"""The least and the most. Changes that recur each day flatter a model, because its weekly gains absorb their errors."""
_ABSORBED_K = 0.5
"""They can stand in for about this much of a room's movement, so a log with little more says little of its store."""
_LEAST_CHANGES = 5


class Regime(NamedTuple):
    below_k: float
    above_k: float
    offset_k: float
    cycles: float
    ripple_kw: float


@dataclass(frozen=True)
class ThermostatFit:
    """Profiles have a value for each hour of each kind of day, as the gains' have."""

    steps: ThermostatLog
    timezone: str | None

    @classmethod
    def of(cls, log: Log, spec: Specification, rating_kw: float | None, heat_per_kw: float) -> "ThermostatFit":
        """`heat_per_kw` turns a column of heat into power, and is 1 for a column of power."""
        rating_kw = rating_kw or float(np.quantile(log.plant_kw, 0.99)) / heat_per_kw
        return cls(ThermostatLog.of(log, spec.sign, rating_kw, heat_per_kw), spec.timezone)

    @cached_property
    def regimes(self) -> dict[bool, Regime]:
        """By whether the plant cycles. There are none if it never held a logged set-point for long."""
        steps, cycling = self.steps, self._cycling_shares[self.steps.slots] > _SWITCHING_SHARE
        shown = steps.holding & ~np.isnan(self._cycling_shares[steps.slots])
        chosen = {cycles: shown & (cycling == cycles) for cycles in (False, True)}
        least = steps.steps_in(_LEAST_REGIME_MIN)
        return {cycles: self._regime(rows, cycles) for cycles, rows in chosen.items() if rows.sum() >= least}

    @cached_property
    def profiles(self) -> dict[str, Array]:
        """Each figure of `Regime`. An hour that the log does not show gets the regime that swings more."""
        wider = max(self.regimes.values(), key=lambda regime: regime.below_k + regime.above_k)
        own = [
            None if np.isnan(share) else self.regimes.get(share > _SWITCHING_SHARE) for share in self._cycling_shares
        ]
        unshown = self._under_light_load(wider, np.array([regime is None for regime in own]))
        hours = [regime or unshown for regime in own]
        return dict(zip(Regime._fields, np.transpose(hours), strict=True))

    def _under_light_load(self, regime: Regime, hours: Array) -> Regime:
        """In hours when the plant only ticks over, the room may fall further short before it starts."""
        steps = self.steps
        rows = hours[steps.slots] & steps.ticking_over
        if rows.sum() < steps.steps_in(_LEAST_STANDBY_MIN):
            return regime
        below_k, above_k = np.maximum(self._swings_k(steps.errors_k[0, rows]), regime[:2]).tolist()
        return regime._replace(below_k=below_k) if steps.side > 0 else regime._replace(above_k=above_k)

    @cached_property
    def standby_kw(self) -> Array:
        """What the plant draws with the thermostat satisfied.

        In an hour when it never was, the plant is taken to draw what it does in other hours, if it never drew less.
        """
        steps = self.steps
        if not self.regimes:
            return np.zeros(SLOTS)
        satisfied = self._satisfied
        usual_kw = self._steady_kw(steps.power_kw[satisfied & (steps.power_kw > 0)])
        seen_kw = self._by_hour(steps.power_kw, satisfied).agg(self._steady_kw).reindex(range(SLOTS))
        lowest_kw = self._by_hour(steps.power_kw).quantile(0.05).reindex(range(SLOTS), fill_value=0)
        always_kw = np.nanquantile(steps.power_kw, 0.01) if np.any(satisfied) else 0
        return np.minimum(seen_kw.fillna(np.fmax(usual_kw, always_kw)), lowest_kw).to_numpy().clip(0)

    @cached_property
    def shares_its_meter(self) -> bool:
        """Whether the meter often shows more than standby with the thermostat satisfied, as it does with hot water."""
        return bool(self._satisfied.any() and 1 - self._is_idle[self._satisfied].mean() > _SELDOM)

    @cached_property
    def _satisfied(self) -> Array:
        overshoot_k = self.profiles["above_k" if self.steps.side > 0 else "below_k"][self.steps.slots]
        return (self.steps.surplus_k > overshoot_k + _CLEAR_K) & ~np.isnan(self.steps.power_kw)

    @cached_property
    def _is_idle(self) -> Array:
        return self.steps.power_kw < self.standby_kw[self.steps.slots] + IDLE_SHARE * self.steps.rating_kw

    def _steady_kw(self, powers_kw: Array) -> float:
        """Their lower quartile, if the plant often draws just that. Fans do; a compressor that winds down does not."""
        if not len(powers_kw):
            return np.nan
        low_kw = float(np.quantile(powers_kw, 0.25, method="lower"))
        alike = np.isclose(powers_kw, low_kw, rtol=_STEADY_SHARE)
        is_steady = alike.sum() >= self.steps.steps_in(_LEAST_STANDBY_MIN) and alike.mean() > 1 / 4
        is_low = low_kw < _MOST_STANDBY * self.steps.power_kw[self.steps.working].mean()
        return low_kw if is_steady and is_low else np.nan

    @cached_property
    def available(self) -> Array:
        """0 in each spell of hours in which the plant never ran, though in some of them the room called for it."""
        steps, is_idle = self.steps, self._is_idle
        ran = self._share_by_hour(~is_idle) > 0.1
        ignored = np.bincount(steps.slots, is_idle & (steps.shortfall_k > _IGNORED_K), SLOTS)
        answered = np.bincount(steps.slots, ~is_idle & (steps.shortfall_k > -_CLEAR_K), SLOTS) > ignored
        # A working day's night runs on into the next day's, so each day's hours form a ring.
        spells, _ = ndimage.label(np.tile((~ran & ~answered).reshape(-1, 24), 3), [[0] * 3, [1] * 3, [0] * 3])
        ignored_in = np.bincount(spells.ravel(), np.tile(ignored.reshape(-1, 24), 3).ravel())
        is_off = (spells > 0) & (ignored_in[spells] >= steps.steps_in(_LEAST_HOUR_MIN))
        return 1.0 - is_off[:, 24:48].ravel()

    @cached_property
    def least_kw(self) -> Array:
        """What the plant draws, above standby, when it is turned down as far as it goes.

        A log shows that where the plant never stops, and under a light load takes the room past its set-point. An
        overshoot, or hot water on the meter, comes with a heavy load instead.
        """
        steps, own_kw = self.steps, self.steps.power_kw - self.standby_kw[self.steps.slots]
        hours = self._share_by_hour(self._is_idle) < _SELDOM
        rows, is_past = hours[steps.slots] & steps.working, steps.surplus_k > _CLEAR_K + resolution_k(steps.log)
        past_kw, held_kw = own_kw[rows & is_past], own_kw[rows & ~is_past]
        if min(len(past_kw), len(held_kw)) < steps.steps_in(_LEAST_REGIME_MIN):
            return np.zeros(SLOTS)
        least_kw = np.median(past_kw)
        is_steady = np.quantile(past_kw, _SELDOM) > _FLOOR_SHARE * least_kw
        return hours * least_kw * (is_steady and least_kw < np.quantile(held_kw, 0.25))

    @property
    def was_flat_out(self) -> bool:
        """Whether it ran for hours with the room well short of its set-point, and so has shown all that it can draw."""
        steps = self.steps
        is_behind = (steps.shortfall_k > _BEHIND_K) & (steps.power_kw > IDLE_SHARE * steps.rating_kw)
        return bool(is_behind.sum() >= steps.steps_in(_LEAST_BEHIND_MIN))

    def response(self, prediction: Prediction) -> Response | None:
        """`prediction` is of the model that was fitted with standby taken out."""
        if not self.regimes:
            return None
        keys = {name: self.as_value(profile) for name, profile in self.profiles.items()}
        if self.shares_its_meter:  # so staying off would not bring it to a known reading
            keys["cycles"] = 0.0
        keys["available"], keys["least_kw"] = self.as_value(self.available), self.as_value(self.least_kw)
        return Response(**keys, running_kw=self._running_kw, storage_error=self._storage_error(prediction))

    def as_value(self, profile: Array) -> float | Weekly:
        """As a config holds it, with only the hours at which it changes."""
        rounded = [float(f"{value:.3g}") for value in np.round(profile, 3)]
        if len(set(rounded)) == 1 or not shows_the_week(self.steps.log):
            return rounded[0]
        days = {day: rounded[24 * i : 24 * (i + 1)] for i, day in enumerate(DAYS)}
        weekly = {
            day: {f"{hour:02}:00": value for hour, value in enumerate(hours) if not hour or value != hours[hour - 1]}
            for day, hours in days.items()
        }
        return Weekly(weekly=weekly, timezone=self.timezone)

    def _by_hour(self, values: Array, chosen: Array | bool = True) -> "pd.api.typing.SeriesGroupBy":
        chosen = chosen & ~np.isnan(values)
        return pd.Series(values[chosen], dtype=float).groupby(self.steps.slots[chosen])

    def _share_by_hour(self, is_so: Array) -> Array:
        """Of each hour's metered steps. It is 1 for an hour that the log does not show."""
        shares = self._by_hour(is_so, ~np.isnan(self.steps.power_kw)).mean()
        return shares.reindex(range(SLOTS), fill_value=1).to_numpy()

    @cached_property
    def _cycling_shares(self) -> Array:
        """For each hour, the share of steps in which the power jumps; NaN where the log shows too little."""
        steps = self.steps
        mean_kw = (steps.mean_before(steps.power_kw, 60) + steps.mean_after(steps.power_kw, 60)) / 2
        jumps = np.abs(np.diff(steps.power_kw, prepend=np.nan)) > _SWITCH_SHARE * mean_kw
        jumps |= steps.power_kw < _SWITCH_SHARE * mean_kw  # a slow cycle rests for several steps
        # A quick cycle averages out of the power, and shows as a room that keeps turning.
        moved_k = steps.errors_k[1] - steps.errors_k[0]
        has_turned = steps.mean_before(np.r_[False, moved_k[1:] * moved_k[:-1] < 0], 60) > 0
        jumps |= has_turned & (np.abs(moved_k) > _CLEAR_K + resolution_k(steps.log))

        def shares(chosen: Array) -> pd.Series:
            by_hour = self._by_hour(jumps, chosen)
            return by_hour.mean()[by_hour.count() >= steps.steps_in(_LEAST_HOUR_MIN)].reindex(range(SLOTS))

        # Flat out, even an on/off plant is steady. So such steps count only in hours that have no others.
        return shares(steps.holding).fillna(shares(steps.working)).to_numpy()

    @property
    def _running_kw(self) -> float | None:
        """The median of the steps in which a cycling plant ran. That is its whole power only if it cycles slowly."""
        if True not in self.regimes:
            return None
        steps = self.steps
        own_kw = steps.power_kw - self.standby_kw[steps.slots]
        ran = steps.working & (self.profiles["cycles"][steps.slots] > 0) & ~self._is_idle
        return float(f"{np.median(own_kw[ran]):.3g}") if ran.any() else None

    def _regime(self, rows: Array, cycles: bool) -> Regime:
        errors_k = self.steps.errors_k[1, rows]
        below_k, above_k = self._swings_k(errors_k).tolist()
        return Regime(below_k, above_k, float(errors_k.mean()), float(cycles), self._ripple_kw(rows, cycles))

    def _swings_k(self, errors_k: Array) -> Array:
        """Below the set-point, and above it."""
        log, (low_k, high_k) = self.steps.log, np.quantile(errors_k, _SWING_QUANTILES)
        last_digit_k = np.diff(np.unique(log.indoor_c[log.measured])).min(initial=_MOST_NOISE_K)
        return np.round((_LASTING_SHARE * np.array([-low_k, high_k]) - last_digit_k).clip(0), 1)

    def _ripple_kw(self, rows: Array, cycles: bool) -> float:
        """From half hours side by side in one regime and at one set-point, since a change of either is foreseen."""
        steps, apart = self.steps, self.steps.steps_in(PERIOD_MIN)
        alike = ((self._cycling_shares[steps.slots] > _SWITCHING_SHARE) == cycles) & steps.working
        period_kw = pd.Series(steps.mean_after(np.where(alike, steps.power_kw, np.nan), PERIOD_MIN))
        rise_kw = period_kw.diff(apart)
        # The mean of two neighbours takes the weather's trend out. One has to do where there is no other.
        ripples_kw = (rise_kw - rise_kw.shift(-apart)) / np.sqrt(6)
        ripples_kw = ripples_kw.fillna(rise_kw / np.sqrt(2))[rows].dropna()
        if ripples_kw.empty:
            return float(steps.power_kw[rows].std())
        # A modulating plant cycles only under a light load, when it has little to offer. So the heavier half counts.
        load_kw = steps.mean_before(steps.power_kw, 120)[ripples_kw.index]
        return float(ripples_kw[~(load_kw < np.nanmedian(load_kw))].abs().mean() * np.sqrt(np.pi / 2))

    def _storage_error(self, prediction: Prediction) -> float:
        """How far the model misjudges the power that the log's changes of set-point moved, with its own uncertainty."""
        steps = self.steps

        def moved_kw(values: Array) -> Array:
            kw = steps.means(values) / steps.heat_per_kw
            return (steps.mean_after(kw, 60)[1:] - steps.mean_before(kw, 60)[:-1])[steps.changes[1:]]

        metered_kw, predicted_kw = moved_kw(prediction.log.plant_kw[:-1]), moved_kw(prediction.plant_kw)
        telling = np.abs(metered_kw) > 0.1 * steps.rating_kw
        missed = Response().storage_error
        if telling.sum() >= _LEAST_CHANGES:
            # In the smaller changes, most of the error is the ripple's and the gains', which have their own margin.
            telling &= np.abs(metered_kw) >= np.median(np.abs(metered_kw[telling]))
            missed = _NORMAL_MAD * float(np.median(np.abs(predicted_kw[telling] / metered_kw[telling] - 1)))
        error = max(missed, prediction.model.relative_error, _ABSORBED_K / max(swing_k(steps.log), _ABSORBED_K))
        return round(float(np.clip(error, *_STORAGE_ERRORS)), 2)
