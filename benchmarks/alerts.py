"""What the shipped rules announce on the RTS-GMLC schedule and on France, and what is recorded.

A real Prometheus scrapes the daemon throughout. The schedule is replayed far faster than real time,
so its metrics are also given to promtool at their own hours, to count the alerts as they would
come. Name a folder to keep the history and the report in it.
"""

import json
import re
import signal
import subprocess
import sys
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory
from tomllib import loads

import yaml
from prometheus_client.parser import text_string_to_metric_families

from adapters.messages.acceptances import KINDS
from benchmarks.grids import data
from benchmarks.tables import heading, row
from monitor.cli import main as gridrisk
from tests.france import RADIAL_LINE, write_export
from tests.services import ROOT, Daemon, Mosquitto, Prometheus, program, wait_for

TIGHT_HOUR = "2020-07-16T18:00:00Z"
TRIPPED_LINE = "ALBERL71COCHE"
FIRING = 'ALERTS{alertstate="firing", kind="risk"}'


def explained(daemon):
    return wait_for(lambda: ((x := daemon.latest())["explanation"] or {}).get("complete") and x)


def scraped(daemon):
    families = text_string_to_metric_families(daemon.request("/metrics")[1])
    return {
        x.name + "{" + ",".join(f"{k}={json.dumps(v)}" for k, v in x.labels.items()) + "}": x.value
        for family in families
        for x in family.samples
        if "grid" in x.labels
    }


def evaluated(folder, hours, queries):
    """By promtool, with each scrape held for an hour. Each query is (minute, expression)."""

    def values(name):
        held = (f"{x[name]:.30f}x59" if name in x else "stale _x59" for x in hours)
        return " ".join(held)

    rules = yaml.safe_load((ROOT / "config/prometheus/rules.yml").read_text())
    risk = rules["groups"][0]
    risk["rules"].append({"record": "began", "expr": f"{FIRING} unless {FIRING} offset 1m"})
    (folder / "risk.yml").write_text(yaml.safe_dump({"groups": [risk]}))
    series = [{"series": name, "values": values(name)} for name in set().union(*hours)]
    # Each query is expected to give nothing, so that promtool prints what it does give.
    tests = [{"eval_time": f"{at}m", "expr": f"{x} or vector(0)"} for at, x in queries]
    group = {"interval": "1m", "input_series": series, "promql_expr_test": tests}
    (folder / "test.yml").write_text(yaml.safe_dump({"rule_files": ["risk.yml"], "tests": [group]}))
    done = subprocess.run(
        [program("promtool"), "test", "rules", "test.yml"],
        cwd=folder,
        capture_output=True,
        text=True,
    )
    answers = re.findall(r"got: (.*)", done.stdout + done.stderr)
    assert len(answers) == len(queries), done.stderr
    pairs = (re.findall(r'alertname="(\w+)"} ([\d.E+]+)', each) for each in answers)
    return [{name: round(float(value)) for name, value in each} for each in pairs]


def record_bytes(daemon):
    size = "length(data) + length(contributors)"
    return daemon.sql(f"SELECT round(avg({size})), max({size}) FROM records")[0]


def schedule(folder):
    lines = data("data/rts-gmlc/schedule/snapshots.jsonl").read_text().splitlines()
    hours, critical = [], []
    with (
        Mosquitto(folder) as broker,
        Daemon(folder, data("data/rts-gmlc"), broker=broker.url, seed=1, stability=False) as daemon,
        Prometheus(folder, daemon.http, scrape="200ms") as prometheus,
        daemon.feed() as feed,
    ):
        for line in lines:
            feed.assess(json.loads(line))
            explained(daemon)
            hours.append(scraped(daemon))
            seconds = hours[-1]['gridrisk_snapshot_timestamp_seconds{grid="rts-gmlc"}']
            seen = f"gridrisk_snapshot_timestamp_seconds == {seconds}"
            wait_for(lambda seen=seen: prometheus.query(seen), every=0.05)
        critical = prometheus.query('last_over_time(ALERTS{kind="risk", severity="critical"}[1d])')
        sizes = record_bytes(daemon)
    tight = [json.loads(line)["timestamp"] for line in lines].index(TIGHT_HOUR)
    then, counts = evaluated(
        folder,
        hours,
        [
            (60 * tight + 30, f"count by (alertname) ({FIRING})"),
            (60 * len(hours) - 1, f"sum by (alertname) (count_over_time(began[{len(hours)}h]))"),
        ],
    )
    heading("RTS-GMLC, two weeks", "Alerts", "A day")
    for name, count in [*sorted(counts.items()), ("All", sum(counts.values()))]:
        row(name, count, f"{24 * count / len(hours):.1f}")
    print(f"\nCritical in Prometheus: {len(critical)}. Firing at {TIGHT_HOUR}: {then}.")
    print("A record takes {:.0f} bytes, and at most {}.".format(*sizes))
    gridrisk(["report", "--config", str(daemon.config), "--output", str(folder / "report.html")])


def france(folder):
    source, exports = data("data/france/2021-01-11.xiidm.gz"), folder / "exports"
    exports.mkdir()
    gridrisk(["init", "--case", str(source), "--typical-outage-data", str(folder / "init")])
    settings = loads((folder / "init/gridrisk.toml").read_text())
    settings["outage_data"] = folder / "init/outage-data.csv"

    def fed(minutes, **switched):
        write_export(source, exports / f"{minutes}.xiidm", minutes, **switched)
        before = (daemon.latest() or {}).get("timestamp")
        once = "--once", "--state-dir", str(folder / "ledger")
        gridrisk(["feed", str(exports), "--config", str(daemon.config), *once])
        wait_for(lambda: (daemon.latest() or {}).get("timestamp") != before)
        return explained(daemon)

    def alerts(selector='ALERTS{kind="risk"}'):
        return Counter(each["alertname"] for each in prometheus.query(selector))

    def show(words, result):
        opened = ", ".join(each["id"] for each in result["opened"])
        rows.append((words, result["state"], f"{result['interrupted_mw']:.1f}", opened))

    rows = []
    with (
        Mosquitto(folder) as broker,
        Daemon(folder, **settings, broker=broker.url) as daemon,
        Prometheus(folder, daemon.http) as prometheus,
    ):
        show("Whole", fed(5))
        standing = wait_for(alerts)
        for kind in KINDS:
            request = {"kind": kind, "reason": "known", "hours": 24}
            daemon.request(f"/api/v1/grids/{daemon.grid}/acceptances", request)
        accepted = Counter(each["kind"] for each in daemon.latest()["accepted"])
        wait_for(lambda: not alerts())
        quiet = scraped(daemon)
        (in_a_day,) = evaluated(
            folder, [quiet] * 24, [(1439, f"count by (alertname) (last_over_time({FIRING}[1d]))")]
        )
        overloaded = fed(10, opened=[TRIPPED_LINE])["overloaded"]["now"]
        new = wait_for(lambda: prometheus.query('ALERTS{alertname="GridriskOverload"}'))
        fed(15)
        for minutes, zero in (20, False), (30, True):
            reads = "reads 0" if zero else "keeps its MW"
            show(f"Open, {reads}", fed(minutes, opened=[RADIAL_LINE], dead_reads_zero=zero))
            daemon.stop(signal.SIGKILL)
            daemon.start()
            show("After kill -9", daemon.latest())
            show("Still open", fed(minutes + 2, opened=[RADIAL_LINE], dead_reads_zero=zero))
            wait_for(lambda: alerts(FIRING)["GridriskLoadInterrupted"])
            show("Whole again", fed(minutes + 5))
        sizes = record_bytes(daemon)
    heading("France", "State", "Interrupted, MW", "Opened")
    for cells in rows:
        row(*cells)
    print(f"\nStanding: {dict(standing)}. Accepted: {dict(accepted)}.")
    print(f"In a day like that, once accepted: {in_a_day or 'none'}.")
    print(
        f"With {TRIPPED_LINE} open, critical:", {x["branch"]: overloaded[x["branch"]] for x in new}
    )
    print("A record takes {:.0f} bytes, and at most {}.".format(*sizes))


def main():
    with TemporaryDirectory() as scratch:
        for part in schedule, france:
            (folder := Path(sys.argv[1] if sys.argv[1:] else scratch) / part.__name__).mkdir()
            part(folder.resolve())


if __name__ == "__main__":
    main()
