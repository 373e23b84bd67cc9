"""The shipped rules and dashboards against a real daemon, Prometheus and PostgreSQL."""

import json
import re
import subprocess
from datetime import UTC, datetime, timedelta
from itertools import product
from pathlib import Path

import pytest
import yaml

from tests.services import Daemon, Postgres, Prometheus, program, wait_for

CONFIG = Path(__file__).parents[2] / "config"
OVERLOADED = {
    "dispatch_mw": {"G2": 160},
    "ratings_mw": {"L5": 30},
    "emergency_ratings_mw": {"L5": 100},
}


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    """Machine data, ramp rates and a dispatch fill every view, and most metrics.

    The rest are those of a second grid, which has a threshold and an overload, of a third,
    whose AC voltages sag, and of a fourth, whose unit keeps tripping.
    """
    folder = tmp_path_factory.mktemp("stack")
    (folder / "ramps").mkdir()
    (folder / "ramps/generators.csv").write_text("id,ramp_mw_per_minute\nG1,9\nG2,9\nG3,9\n")
    grids = "[grids.wscc9]\nabove = 50\n[grids.large]\nthreshold_mw = 20\nstability = false"
    grids += "\n[grids.sagging]\npower_flow = 'ac'\nlolp_limit = 0.9\nstability = false"
    grids += "\n[grids.tripping]\nverify_every = '5s'\nlolp_limit = 0.9\nstability = false"
    settings = {"case_data": "ramps", "stability_interval": "1s", "seed": 1}
    with (
        Postgres(folder) as postgres,
        Daemon(folder, "wscc9", grids, db=postgres.url, **settings) as daemon,
    ):
        with daemon.feed("tripping") as feed:
            for step in range(8):
                feed.publish({"timestamp": ago(16 - 2 * step), "outages": ["G3"] * (step % 2)})
            feed.assess({"timestamp": ago(0)})
        for minutes_ago in (2, 1):
            daemon.assess({"timestamp": ago(minutes_ago), "dispatch_mw": {"G2": 160}})
        daemon.assess({"timestamp": ago(1), **OVERLOADED}, grid="large")
        heavy = {"timestamp": ago(1), "total_load_mw": 620, "dispatch_mw": {"G2": 160}}
        daemon.assess(heavy, grid="sagging")
        standby = [{"id": name, "start_minutes": 120} for name in ("G1", "G3")]
        period = {"timestamp": ago(-180), "dispatch_mw": {"G2": 160}, "standby": standby}
        daemon.publish(period, "schedule")
        wait_for(lambda: daemon.metric("gridrisk_outlook_lolp_max"))
        wait_for(lambda: daemon.latest()["explanation"] and daemon.latest()["stability"])
        wait_for(lambda: daemon.metric("gridrisk_model_ratio"), every=0.2)
        yield daemon


@pytest.fixture(scope="module")
def prometheus(daemon, tmp_path_factory):
    with Prometheus(tmp_path_factory.mktemp("prometheus"), daemon.http) as prometheus:
        wait_for(lambda: prometheus.query("gridrisk_lolp"))
        yield prometheus


def ago(minutes):
    return (datetime.now(UTC) - timedelta(minutes=minutes)).isoformat()


def queries(dashboard, key):
    """Those of each variable and panel, once the data source they name is known to exist."""
    board = json.loads((CONFIG / "grafana" / "dashboards" / f"{dashboard}.json").read_text())
    provided = (CONFIG / "grafana" / "provisioning" / "datasources" / "gridrisk.yml").read_text()
    sources = [
        {"type": x["type"], "uid": x["uid"]} for x in yaml.safe_load(provided)["datasources"]
    ]
    variables, panels = board["templating"]["list"], board["panels"]
    assert all(each["datasource"] in sources for each in variables + panels)
    return [x["query"] for x in variables] + [x[key] for panel in panels for x in panel["targets"]]


def test_the_metrics_pass_promtool(daemon):
    command, metrics = (program("promtool"), "check", "metrics"), daemon.request("/metrics")[1]
    done = subprocess.run(command, input=metrics, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_rules_read_only_series_that_exist(prometheus):
    rules = (CONFIG / "prometheus" / "rules.yml").read_text()
    for selector in set(re.findall(r"gridrisk_\w+(?:{[^}]*})?", rules)):
        assert wait_for(lambda selector=selector: prometheus.query(selector), 30), selector


def test_every_prometheus_panel_has_data(prometheus):
    values = {"$grid": "wscc9", "$horizon": "1h", "$__rate_interval": "1m"}
    for query in queries("gridrisk-live", "expr"):
        values["$grid"] = "large" if "lolp_above_limit" in query else "wscc9"
        query = re.sub(r"\$\w+", lambda name: values[name[0]], query)
        query = re.sub(r"label_values\((.*), (\w+)\)", r'\1 and on (\2) {\2!=""}', query)
        assert wait_for(lambda query=query: prometheus.query(query), 30), query


@pytest.mark.parametrize("dashboard", ["gridrisk-live", "gridrisk-history"])
def test_every_log_axis_has_a_floor(dashboard):
    """Grafana can loop for ever on a log axis below about 1e-14."""
    board = json.loads((CONFIG / "grafana" / "dashboards" / f"{dashboard}.json").read_text())
    logs = [panel for panel in board["panels"] if '"type": "log"' in json.dumps(panel)]
    assert logs
    for target in (target for panel in logs for target in panel["targets"]):
        if query := target.get("expr"):
            assert re.fullmatch(r"clamp_min\(.*, 1e-12\)", query)
        else:
            columns = re.findall(r"(\S+) AS (?!metric|\"time\")", target["rawSql"])
            assert set(columns) == {"END"}
            assert target["rawSql"].count("< 1e-12 THEN 1e-12") == len(columns)


def test_every_sql_panel_has_data(daemon):
    macros = {
        r"\${grid:sqlstring}": "'wscc9'",
        r"\${horizon:sqlstring}": "'1h'",
        r"\$__timeFilter\((.*?)\)": rf"\1 BETWEEN '{ago(600)}' AND '{ago(-60)}'",
        r"\$__timeGroupAlias\((.*?), \$__interval\)": r"floor(extract(epoch from \1)/60)*60",
    }
    for query in queries("gridrisk-history", "rawSql"):
        for macro, expansion in macros.items():
            query = re.sub(macro, expansion, query)
        assert None not in wait_for(lambda query=query: daemon.sql(query), 30)[0], query


def test_a_published_trip_fires_the_alert(daemon, prometheus):
    firing = 'ALERTS{alertstate="firing", alertname=~"GridriskLolp.*|GridriskLoadShed"}'
    assert prometheus.query(firing) == []
    daemon.assess({"timestamp": ago(0), "outages": [{"id": "G1"}, {"id": "G2"}]})
    daemon.assess({"timestamp": ago(0), "outages": ["G1", "G2"]}, grid="large")
    for name, grid in product(("GridriskLolpCritical", "GridriskLoadShed"), ("wscc9", "large")):
        selector = f'ALERTS{{alertstate="firing", alertname="{name}", grid="{grid}"}}'
        assert wait_for(lambda selector=selector: prometheus.query(selector), 60)
