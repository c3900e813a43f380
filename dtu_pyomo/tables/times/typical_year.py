"""A typical year of weather, laid over the horizon's dates."""

import calendar
from dataclasses import replace
from datetime import UTC

import numpy as np

from dtu_pyomo.core.dates import DAY_S, moment
from dtu_pyomo.core.grid import Grid
from dtu_pyomo.tables.times.timeline import Timeline


def in_the_horizons_years(timeline: Timeline, grid: Grid) -> Timeline:
    """The hours, which are dated 2000, once for each year that the horizon comes near."""
    if grid.start_s is None or timeline.start_s is None:
        return timeline
    first, last = (
        moment(at_s, UTC).year for at_s in (grid.start_s - DAY_S, grid.start_s + 60 * grid.duration_min + DAY_S)
    )
    offset_s = (timeline.start_s[0] + DAY_S / 2) % DAY_S - DAY_S / 2  # the first row is the site's midnight
    since_leap_day_s = timeline.start_s - offset_s - calendar.timegm((2000, 2, 29, 0, 0, 0))
    years = []
    for year in range(first, last + 1):
        instants = calendar.timegm((year, 2, 28, 0, 0, 0)) + DAY_S + since_leap_day_s + offset_s
        if not calendar.isleap(year):
            after_it = np.where(since_leap_day_s < DAY_S, np.nan, instants - DAY_S)
            instants = np.where(since_leap_day_s < 0, instants, after_it)
        years.append(instants)
    start_s = np.concatenate(years)
    return replace(timeline, start_s=start_s, end_s=start_s + 3600)
