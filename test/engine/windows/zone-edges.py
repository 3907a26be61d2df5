"""Where windows begin around each change of the clocks, by zdump and Python's zoneinfo. It shares nothing with Weir.

  python3 zone-edges.py FIRST_YEAR LAST_YEAR [ZONE...]

It prints a line of JSON for each zone, or for all the system's. all-zones.ts compares them with Weir's edges.
"""

import json
import subprocess
import sys
from datetime import datetime, timedelta, timezone
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

QUARTER, DAY = 900, 86400
SHORT = {"time(30m)": 1800, "time(1h)": 3600, "time(2h)": 7200, "time(6h)": 21600}
LONG = {
    "time(1d)": lambda wall: wall.date(),
    "time(1d, 2h30m)": lambda wall: (wall - timedelta(hours=2, minutes=30)).date(),
    "time(1w)": lambda wall: wall.isocalendar()[:2],
    "time(1mo)": lambda wall: (wall.year, wall.month),
    "time(1y)": lambda wall: wall.year,
}


def changes(zone, first, last):
    dump = subprocess.check_output(["zdump", "-V", "-c", f"{first},{last + 1}", zone], text=True)
    for line in dump.splitlines()[1::2]:
        moment = datetime.strptime(line[len(zone) : line.index(" UT")].strip(), "%a %b %d %H:%M:%S %Y")
        yield int(moment.replace(tzinfo=timezone.utc).timestamp())


@cache
def edges_around(change, before, after):
    """Watches the clock at each quarter of an hour, and at the change. Edges are in seconds from the change."""
    seconds = lambda time: time + (before if time < change else after)
    wall = lambda time: datetime(1970, 1, 1) + timedelta(seconds=seconds(time))
    start = change - change % QUARTER
    times = sorted({change, *range(start - 2 * DAY, start + 2 * DAY, QUARTER)})
    edges = {}
    for form, size in SHORT.items():
        near = [time for time in times if abs(time - change) <= 3 * size]
        edges[form] = [t - change for t in near if seconds(t) % size == 0 or seconds(t) // size != seconds(t - 1) // size]
    walls = [(time, wall(time)) for time in times if abs(time - change) <= 1.5 * DAY]
    for form, period_of in LONG.items():
        edges[form], latest = [], period_of(wall(walls[0][0] - 1))
        for time, shown in walls:
            if period_of(shown) > latest:
                latest = period_of(shown)
                edges[form].append(time - change)
    return edges


first, last = int(sys.argv[1]), int(sys.argv[2])
for zone in sys.argv[3:] or sorted(name for name in available_timezones() if "/" in name):
    offset = lambda time: int(datetime.fromtimestamp(time, ZoneInfo(zone)).utcoffset().total_seconds())
    # A time at which nothing changes too, since some zones have no other.
    moments = [*changes(zone, first, last), int(datetime(last, 1, 1, tzinfo=timezone.utc).timestamp())]
    found = [(it, offset(it - 2 * DAY), offset(it + 2 * DAY)) for it in moments]
    found = [it for it in found if it[1] % QUARTER == 0 == it[2] % QUARTER and (offset(it[0] - 1), offset(it[0])) == it[1:]]
    print(json.dumps({"zone": zone, "changes": [[it[0], edges_around(*it)] for it in found]}, separators=(",", ":")))
