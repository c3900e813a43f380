"""The time of a tick."""

import time
from datetime import datetime

from dtu_pyomo.config.repeating import is_clock_time
from dtu_pyomo.core.dates import moment, parse_instant_s
from dtu_pyomo.core.errors import InputError, quoted
from dtu_pyomo.live.installation import Installation

_YEARS = range(1971, 9000)


def instant_at(site: Installation, at: str | datetime | None) -> float:
    """In seconds since 1970. A time with no offset is on the horizon's clock, and one with no date is today's."""
    zone = site.first.zone
    if at is None or str(at).strip().lower() == "now":
        return time.time()
    try:
        if isinstance(at, datetime):
            instant_s = (at if at.tzinfo else at.replace(tzinfo=zone)).timestamp()
        else:
            today = f"{moment(time.time(), zone):%Y-%m-%d} " if is_clock_time(str(at)) else ""
            instant_s = parse_instant_s(f"{today}{at}", zone)
        if moment(instant_s, zone).year not in _YEARS:
            raise ValueError(f"{quoted(str(at))} is out of range; check its year")
    except (ValueError, OverflowError) as error:
        raise InputError(f"--at: {error}.") from error
    return instant_s
