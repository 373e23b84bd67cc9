"""Snapshots, their results, hourly roll-ups, and the views over them."""

from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy import BigInteger, Boolean, Column, Double, Integer, Text

revision = "0001"
down_revision = None

_ID = BigInteger().with_variant(Integer, "sqlite")
_INSTANT = sa.DateTime(timezone=True)

_VIEWS = {
    "risk_history": """
        SELECT grid, results.timestamp, mode, state, horizon, lolp, lolp_low, lolp_high, edns_mw,
            edns_low_mw, edns_high_mw, lolp_stderr, edns_stderr_mw, p_normal, p_contingency,
            converged, shed_mw, total_load_mw, outages, compute_seconds, snapshot_id
        FROM results JOIN risks USING (snapshot_id)""",
    "risk_hourly": """
        SELECT grid, hour, horizon, sum(snapshots) AS snapshots,
            sum(lolp_sum) / sum(snapshots) AS lolp_mean,
            max(lolp) AS lolp_max, max(lolp_high) AS lolp_high_max,
            sum(edns_sum_mw) / sum(snapshots) AS edns_mean_mw, max(edns_mw) AS edns_max_mw,
            max(shed_mw) AS shed_max_mw, max(total_load_mw) AS load_max_mw,
            sum(CASE state WHEN 'normal' THEN seconds ELSE 0 END) AS normal_seconds,
            sum(CASE state WHEN 'contingency' THEN seconds ELSE 0 END) AS contingency_seconds,
            sum(CASE state WHEN 'risk' THEN seconds ELSE 0 END) AS risk_seconds
        FROM hourly_risks GROUP BY grid, hour, horizon""",
    "stability_history": """
        SELECT grid, snapshots.timestamp, period_hours, probability, probability_low,
            probability_high, converged, snapshot_id
        FROM stability JOIN snapshots ON snapshots.id = snapshot_id""",
}


def upgrade() -> None:
    _create_messages()
    _create_results()
    _create_roll_ups()
    for name, query in _VIEWS.items():
        op.execute(f"CREATE VIEW {name} AS {query}")


def _columns(kind: Any, names: str, **options: Any) -> list[Column]:
    return [Column(name, kind, nullable=False, **options) for name in names.split()]


def _of_a_snapshot() -> Column:
    return Column(
        "snapshot_id",
        _ID,
        sa.ForeignKey("snapshots.id", ondelete="CASCADE"),
        primary_key=True,
        autoincrement=False,
    )


def _create_messages() -> None:
    op.create_table(
        "grids",
        *_columns(Text, "grid", primary_key=True),
        *_columns(Text, "identity"),
        *_columns(Integer, "markov_step_seconds markov_max_gap_seconds"),
    )
    op.create_table(
        "snapshots",
        *_columns(_ID, "id", primary_key=True),
        *_columns(Text, "grid"),
        *_columns(_INSTANT, "timestamp received_at"),
        *_columns(Text, "kind digest payload condition mode"),
        Column("failure", Text),
    )
    op.create_index("snapshots_once", "snapshots", ["grid", "digest"], unique=True)
    op.create_index("snapshots_by_time", "snapshots", ["grid", "timestamp"])


def _create_results() -> None:
    op.create_table(
        "results",
        _of_a_snapshot(),
        *_columns(Text, "grid"),
        *_columns(_INSTANT, "timestamp"),
        *_columns(BigInteger, "timestamp_us received_us"),
        *_columns(Text, "mode state outages"),
        Column("shed_mw", Double),
        *_columns(Double, "total_load_mw compute_seconds"),
    )
    op.create_index("results_by_time", "results", ["grid", "timestamp"])
    op.create_table(
        "risks",
        _of_a_snapshot(),
        *_columns(Text, "horizon", primary_key=True),
        *_columns(Double, "lolp lolp_stderr lolp_low lolp_high"),
        *_columns(Double, "edns_mw edns_stderr_mw edns_low_mw edns_high_mw p_normal p_contingency"),
        *_columns(Boolean, "converged"),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "stability",
        _of_a_snapshot(),
        *_columns(Double, "period_hours probability probability_low probability_high"),
        *_columns(Boolean, "converged"),
    )


def _create_roll_ups() -> None:
    op.create_table(
        "hours",
        *_columns(Text, "grid", primary_key=True),
        *_columns(BigInteger, "hour_us", primary_key=True),
        *_columns(_INSTANT, "changed_at"),
        *_columns(Boolean, "stale pruned"),
    )
    op.create_index("hours_stale", "hours", ["grid", "stale", "hour_us"])
    op.create_table(
        "hourly_risks",
        *_columns(Text, "grid horizon", primary_key=True),
        *_columns(BigInteger, "hour_us", primary_key=True),
        *_columns(Text, "mode state", primary_key=True),
        *_columns(_INSTANT, "hour"),
        *_columns(Text, "outages"),
        *_columns(Integer, "snapshots unconverged"),
        *_columns(Double, "seconds lolp_sum edns_sum_mw"),
        *_columns(Double, "lolp lolp_low lolp_high edns_mw total_load_mw"),
        Column("shed_mw", Double),
        Column("instability_probability", Double),
        sqlite_with_rowid=False,
    )
    op.create_index("hourly_risks_by_time", "hourly_risks", ["grid", "hour_us"])
    op.create_table(
        "transitions",
        *_columns(Text, "grid", primary_key=True),
        *_columns(Integer, "step_seconds", primary_key=True),
        *_columns(BigInteger, "hour_us", primary_key=True),
        *_columns(Text, "mode from_state to_state", primary_key=True),
        *_columns(Integer, "steps"),
        sqlite_with_rowid=False,
    )
