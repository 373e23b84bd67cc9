"""The record of each result, acceptances, outlooks, refits, interrupted load and time above limits.

It only adds: what an earlier result did not say is null. Hours that were overloaded or uncertain
are rolled up again, to learn for how long.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy import BigInteger, Boolean, Column, Double, Integer, LargeBinary, Text

revision = "0003"
down_revision = "0002"

_ID = BigInteger().with_variant(Integer, "sqlite")
_TOTALS = (
    *("overloaded_seconds", "uncertain_seconds", "judged_seconds", "above_limit_seconds"),
    *("response_above_limit_seconds", "interrupted_mwh"),
)
_NEW_COLUMNS: dict[str, dict[Any, str]] = {
    "results": {
        Double: "interrupted_mw threshold_mw lolp_limit",
        Text: "opened",
        Boolean: "above_limit",
    },
    "risks": {Boolean: "provisional"},
    "severities": {Boolean: "provisional"},
    "operating": {Double: "worst_loading response_lolp_above", Boolean: "response_above_limit"},
    "hourly_risks": {
        Double: f"interrupted_mw worst_loading response_lolp_above {' '.join(_TOTALS)}",
        Integer: "provisional",
        Text: "opened",
    },
    "hourly_severities": {Integer: "provisional"},
}


def _known(*names: str) -> str:
    return ", ".join(f"CASE WHEN provisional THEN NULL ELSE {x} END AS {x}" for x in names)


def _worst(name: str) -> str:
    return f"max(CASE WHEN provisional = snapshots THEN NULL ELSE {name} END)"


_ESTIMATED = "nullif(sum(snapshots - coalesce(provisional, 0)), 0)"
_VIEWS = {
    "risk_history": f"""
        SELECT grid, results.timestamp, mode, state, horizon, {_known("lolp", "lolp_low")},
            lolp_high, {_known("edns_mw", "edns_low_mw")}, edns_high_mw,
            {_known("lolp_stderr", "edns_stderr_mw")}, p_normal, p_contingency, converged, shed_mw,
            total_load_mw, outages, compute_seconds, snapshot_id, unsupplied_mw,
            condition_uncertain, interrupted_mw, opened, threshold_mw, lolp_limit, above_limit
        FROM results JOIN risks USING (snapshot_id)""",
    "risk_hourly": f"""
        SELECT grid, hour, horizon, sum(snapshots) AS snapshots,
            sum(lolp_sum) / {_ESTIMATED} AS lolp_mean,
            {_worst("lolp")} AS lolp_max, max(lolp_high) AS lolp_high_max,
            sum(edns_sum_mw) / {_ESTIMATED} AS edns_mean_mw, {_worst("edns_mw")} AS edns_max_mw,
            max(shed_mw) AS shed_max_mw, max(total_load_mw) AS load_max_mw,
            sum(CASE state WHEN 'normal' THEN seconds ELSE 0 END) AS normal_seconds,
            sum(CASE state WHEN 'contingency' THEN seconds ELSE 0 END) AS contingency_seconds,
            sum(CASE state WHEN 'risk' THEN seconds ELSE 0 END) AS risk_seconds,
            max(unsupplied_mw) AS unsupplied_max_mw, max(interrupted_mw) AS interrupted_max_mw,
            {", ".join(f"sum({name}) AS {name}" for name in _TOTALS)}
        FROM hourly_risks GROUP BY grid, hour, horizon""",
    "severity_history": f"""
        SELECT grid, results.timestamp, mode, horizon, megawatts, above_mw,
            {_known("lolp", "lolp_low")}, lolp_high, {_known("lolp_stderr")}, converged, snapshot_id
        FROM results JOIN severities USING (snapshot_id)""",
    "severity_hourly": f"""
        SELECT grid, hour, horizon, megawatts, sum(snapshots) AS snapshots,
            sum(lolp_sum) / {_ESTIMATED} AS lolp_mean,
            {_worst("lolp")} AS lolp_max, max(lolp_high) AS lolp_high_max
        FROM hourly_severities GROUP BY grid, hour, horizon, megawatts""",
    "operating_history": """
        SELECT grid, results.timestamp, mode, imbalance_mw, overloads_now, overloads_after_trip,
            overload_probability, response_minutes, reserve_mw, response_lolp, response_lolp_low,
            response_lolp_high, response_edns_mw, response_converged, snapshot_id, worst_loading,
            response_lolp_above, response_above_limit
        FROM results JOIN operating USING (snapshot_id)""",
}
_FORESEEN = """lolp lolp_low lolp_high edns_mw total_load_mw reserve_mw lolp_above lolp_above_low
    lolp_above_high response_lolp response_lolp_low response_lolp_high"""
# What came is the first result in the hour from the period's time.
_OUTLOOK_HISTORY = f"""
    SELECT o.grid, period, foreseen_at, lead_hours, level, converged,
        {", ".join(f"o.{name}" for name in _FORESEEN.split())},
        o.overloads_now, o.overloads_after_trip, r.snapshot_id AS came_snapshot_id,
        r.timestamp AS came_at, r.state AS came_state, r.shed_mw AS came_shed_mw,
        r.total_load_mw AS came_load_mw, p.reserve_mw AS came_reserve_mw,
        p.response_lolp AS came_response_lolp, p.overloads_now AS came_overloads_now
    FROM outlooks AS o
    LEFT JOIN results AS r ON r.timestamp_us < o.period_us + 3600000000 AND r.snapshot_id = (
        SELECT snapshot_id FROM results WHERE grid = o.grid AND results.timestamp >= o.period
        ORDER BY results.timestamp, received_us DESC LIMIT 1)
    LEFT JOIN operating AS p ON p.snapshot_id = r.snapshot_id"""


def upgrade() -> None:
    for table, by_kind in _NEW_COLUMNS.items():
        for kind, names in by_kind.items():
            for name in names.split():
                op.add_column(table, Column(name, kind))
    _create_tables()
    op.execute(f"CREATE VIEW outlook_history AS {_OUTLOOK_HISTORY}")
    for name, query in _VIEWS.items():
        if op.get_bind().dialect.name == "sqlite":
            op.execute(f"DROP VIEW {name}")
        # Replaced in place, a view keeps its grants and the views that users built on it.
        replacing = "" if op.get_bind().dialect.name == "sqlite" else "OR REPLACE"
        op.execute(f"CREATE {replacing} VIEW {name} AS {query}")
    op.execute(
        """UPDATE hours SET stale = true WHERE NOT pruned AND (grid, hour_us) IN
        (SELECT grid, hour_us FROM hourly_risks WHERE overloads_now > 0 OR uncertain > 0)"""
    )
    # Where the results are gone, a state that had an overload in the hour counts as a whole.
    op.execute("""UPDATE hourly_risks SET overloaded_seconds = seconds WHERE overloads_now > 0""")


def _create_tables() -> None:
    snapshot, instant = (
        sa.ForeignKey("snapshots.id", ondelete="CASCADE"),
        sa.DateTime(timezone=True),
    )
    op.create_table(
        "records",
        Column("snapshot_id", _ID, snapshot, primary_key=True, autoincrement=False),
        Column("contributors", Text, nullable=False),
        Column("data", LargeBinary, nullable=False),
    )
    op.create_table(
        "acceptances",
        *(Column(name, Text, primary_key=True) for name in ("grid", "kind", "id")),
        Column("accepted_at", instant, primary_key=True),
        Column("until", instant, nullable=False),
        Column("reason", Text, nullable=False),
        Column("up_to", Double),
    )
    op.create_table(
        "outlooks",
        Column("grid", Text, primary_key=True),
        Column("period_us", BigInteger, primary_key=True),
        Column("lead_hours", Integer, primary_key=True),
        Column("level", Text, primary_key=True),
        *(Column(name, instant, nullable=False) for name in ("period", "foreseen_at")),
        Column("converged", Boolean, nullable=False),
        *(Column(name, Double) for name in _FORESEEN.split()),
        *(Column(name, Integer) for name in ("overloads_now", "overloads_after_trip")),
    )
    op.create_table(
        "refits",
        Column("grid", Text, primary_key=True),
        Column("made_at", instant, primary_key=True),
        *(Column(name, instant, nullable=False) for name in ("history_from", "history_to")),
        *(Column(name, Text, nullable=False) for name in ("in_use", "notes", "outage_data")),
        Column("dependent_trip_share", Double),
        Column("forecast_errors", Text),
    )
