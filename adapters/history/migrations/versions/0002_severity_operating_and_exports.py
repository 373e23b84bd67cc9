"""Severity, unsupplied load, the operating point, and the networks of exports.

It only adds, and rewrites no row: what an earlier result did not say is null.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy import BigInteger, Boolean, Column, Double, Integer, LargeBinary, Text

revision = "0002"
down_revision = "0001"

_ID = BigInteger().with_variant(Integer, "sqlite")
_INSTANT = sa.DateTime(timezone=True)
_RESPONSE = "reserve_mw response_lolp response_lolp_low response_lolp_high response_edns_mw"

_VIEWS = {
    "risk_history": """
        SELECT grid, results.timestamp, mode, state, horizon, lolp, lolp_low, lolp_high, edns_mw,
            edns_low_mw, edns_high_mw, lolp_stderr, edns_stderr_mw, p_normal, p_contingency,
            converged, shed_mw, total_load_mw, outages, compute_seconds, snapshot_id,
            unsupplied_mw, condition_uncertain
        FROM results JOIN risks USING (snapshot_id)""",
    "risk_hourly": """
        SELECT grid, hour, horizon, sum(snapshots) AS snapshots,
            sum(lolp_sum) / sum(snapshots) AS lolp_mean,
            max(lolp) AS lolp_max, max(lolp_high) AS lolp_high_max,
            sum(edns_sum_mw) / sum(snapshots) AS edns_mean_mw, max(edns_mw) AS edns_max_mw,
            max(shed_mw) AS shed_max_mw, max(total_load_mw) AS load_max_mw,
            sum(CASE state WHEN 'normal' THEN seconds ELSE 0 END) AS normal_seconds,
            sum(CASE state WHEN 'contingency' THEN seconds ELSE 0 END) AS contingency_seconds,
            sum(CASE state WHEN 'risk' THEN seconds ELSE 0 END) AS risk_seconds,
            max(unsupplied_mw) AS unsupplied_max_mw
        FROM hourly_risks GROUP BY grid, hour, horizon""",
    "severity_history": """
        SELECT grid, results.timestamp, mode, horizon, megawatts, above_mw, lolp, lolp_low,
            lolp_high, lolp_stderr, converged, snapshot_id
        FROM results JOIN severities USING (snapshot_id)""",
    "severity_hourly": """
        SELECT grid, hour, horizon, megawatts, sum(snapshots) AS snapshots,
            sum(lolp_sum) / sum(snapshots) AS lolp_mean,
            max(lolp) AS lolp_max, max(lolp_high) AS lolp_high_max
        FROM hourly_severities GROUP BY grid, hour, horizon, megawatts""",
    "operating_history": """
        SELECT grid, results.timestamp, mode, imbalance_mw, overloads_now, overloads_after_trip,
            overload_probability, response_minutes, reserve_mw, response_lolp, response_lolp_low,
            response_lolp_high, response_edns_mw, response_converged, snapshot_id
        FROM results JOIN operating USING (snapshot_id)""",
    "operating_hourly": """
        SELECT grid, hour, max(response_lolp) AS response_lolp_max,
            max(response_lolp_high) AS response_lolp_high_max,
            max(response_edns_mw) AS response_edns_max_mw, min(reserve_mw) AS reserve_min_mw,
            max(overloads_now) AS overloads_now_max,
            max(overloads_after_trip) AS overloads_after_trip_max,
            max(overload_probability) AS overload_probability_max
        FROM hourly_risks WHERE overloads_now IS NOT NULL GROUP BY grid, hour""",
}


def upgrade() -> None:
    _add_columns()
    _create_tables()
    for name, query in _VIEWS.items():
        if op.get_bind().dialect.name == "sqlite":
            op.execute(f"DROP VIEW IF EXISTS {name}")
            op.execute(f"CREATE VIEW {name} AS {query}")
        else:
            # Replaced in place, a view keeps its grants and the views that users built on it.
            op.execute(f"CREATE OR REPLACE VIEW {name} AS {query}")


def _columns(kind: Any, names: str, nullable: bool = False, **options: Any) -> list[Column]:
    return [Column(name, kind, nullable=nullable, **options) for name in names.split()]


def _of_a_snapshot() -> Column:
    snapshot = sa.ForeignKey("snapshots.id", ondelete="CASCADE")
    return Column("snapshot_id", _ID, snapshot, primary_key=True, autoincrement=False)


def _add_columns() -> None:
    op.add_column("results", Column("unsupplied_mw", Double))
    op.add_column("results", Column("condition_uncertain", Boolean))
    for column in (
        *_columns(Double, f"unsupplied_mw overload_probability {_RESPONSE}", nullable=True),
        *_columns(Integer, "overloads_now overloads_after_trip", nullable=True),
        *_columns(Integer, "response_unconverged uncertain", nullable=True),
    ):
        op.add_column("hourly_risks", column)


def _create_tables() -> None:
    op.create_table(
        "severities",
        _of_a_snapshot(),
        *_columns(Text, "horizon megawatts", primary_key=True),
        *_columns(Double, "above_mw lolp lolp_stderr lolp_low lolp_high"),
        *_columns(Boolean, "converged"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "hourly_severities",
        *_columns(Text, "grid", primary_key=True),
        *_columns(BigInteger, "hour_us", primary_key=True),
        *_columns(Text, "horizon megawatts mode", primary_key=True),
        *_columns(_INSTANT, "hour"),
        *_columns(Integer, "snapshots unconverged"),
        *_columns(Double, "lolp_sum lolp lolp_low lolp_high"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "operating",
        _of_a_snapshot(),
        *_columns(Double, "imbalance_mw"),
        *_columns(Integer, "overloads_now overloads_after_trip"),
        *_columns(Double, f"overload_probability response_minutes {_RESPONSE}", nullable=True),
        Column("response_converged", Boolean),
    )
    op.create_table(
        "network_parts",
        *_columns(Text, "grid digest", primary_key=True),
        *_columns(_INSTANT, "needed_until"),
        *_columns(LargeBinary, "data"),
    )
    op.create_index("network_parts_by_time", "network_parts", ["grid", "needed_until"])
