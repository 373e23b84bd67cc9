"""NREL's two-week schedule of RTS-GMLC, replayed through Mosquitto to a running daemon.

The trend is read back from the history. At every twelfth hour each action is posted to what-if, to
see whether it gives what was promised. Name a file to have the trend drawn in it, as SVG.
"""

import json
import sys
from functools import reduce
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from adapters import svg
from benchmarks.grids import data
from benchmarks.tables import heading, row
from tests.services import Daemon, Mosquitto, wait_for

ROUTE = "/api/v1/grids/rts-gmlc"
SERIES = {"response_lolp": "Response risk, 10 minutes", "lolp": "LOLP at 15 minutes"}


def promises(daemon):
    """For each action: whether it is sampled, whether what-if bears it out, and how closely."""
    wait_for(lambda: (daemon.latest()["explanation"] or {}).get("complete"))
    for action in daemon.latest()["explanation"]["actions"]:
        answer, measure = daemon.get(f"{ROUTE}/what-if", action["update"]), action["measure"]
        root = answer if measure.startswith("horizons") else answer["operating"]
        found, after = reduce(dict.get, measure.split("."), root), action["after"]
        if isinstance(found, dict):
            yield True, found["low"] <= after <= found["high"], abs(after / found["mean"] - 1)
        else:
            yield False, np.isclose(found, after, 1e-6, 0), abs(after - found) / (found or 1)


def replay(folder):
    lines = data("data/rts-gmlc/schedule/snapshots.jsonl").read_text().splitlines()
    settings = {"horizons": ["15m", "1h"], "seed": 1, "stability": False}
    checks = []
    with (
        Mosquitto(folder) as broker,
        Daemon(folder / "daemon", data("data/rts-gmlc"), broker=broker.url, **settings) as daemon,
        daemon.feed() as feed,
    ):
        for hour, line in enumerate(lines):
            feed.assess(json.loads(line))
            checks += promises(daemon) if hour % 12 == 7 else ()

        def trend():
            points = daemon.get(f"{ROUTE}/history?horizon=15m&from=2020-07-05T00:00Z")["points"]
            return len(points) == len(lines) and points

        return wait_for(trend), checks


def picture(points):
    left, right, top, bottom, decades = 60, 880, 50, 330, range(-10, -1)
    x = np.linspace(left, right, len(points))

    def y(probability):
        return np.interp(np.log10(probability), [decades[0], decades[-1]], [bottom, top])

    parts = []
    for decade in decades:
        parts.append(svg.line(left, y(10.0**decade), right, y(10.0**decade)))
        parts.append(svg.text(left - 8, y(10.0**decade) + 4, f"1e{decade}", "end"))
    for hour in range(0, len(points), 48):
        parts.append(svg.text(x[hour], bottom + 22, points[hour]["timestamp"][:10]))
    for number, (key, words) in enumerate(SERIES.items()):
        start = left + 260 * number
        parts.append(svg.polyline(zip(x, y([p[key] for p in points]), strict=True), f"curve {key}"))
        parts.append(svg.line(start, 22, start + 24, 22, f"curve {key}"))
        parts.append(svg.text(start + 32, 26, words, "start"))
    title = "Response risk and LOLP over two weeks of RTS-GMLC"
    return svg.image(900, 365, title, parts, ".response_lolp { stroke: #a51d2d }")


def main():
    with TemporaryDirectory() as folder:
        points, checks = replay(Path(folder))
    heading(f"Over {len(points)} hours", "Least", "Median", "Greatest")
    for key, words in (SERIES | {"reserve_mw": "Reserve, MW"}).items():
        row(words, *(f"{x:.3g}" for x in np.quantile([p[key] for p in points], [0, 0.5, 1])))
    threatened = sum(point["overloads_after_trip"] > 0 for point in points)
    print(f"\nOne trip takes a branch past its emergency rating in {threatened} hours.")
    heading("Actions whose measure is", "Posted", "Borne out", "Greatest difference")
    for sampled, words in (False, "exact"), (True, "sampled"):
        held, apart = np.array([check[1:] for check in checks if check[0] == sampled]).T
        row(words, len(held), int(held.sum()), f"{apart.max():.1%}")
    if sys.argv[1:]:
        Path(sys.argv[1]).write_text(picture(points))


if __name__ == "__main__":
    main()
