"""The tables as the newest migration leaves them. Times are UTC; `_us` is microseconds."""

from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa
from sqlalchemy import BigInteger, Boolean, Column, Double, Index, Integer, Table, Text


class Instant(sa.TypeDecorator):
    """SQLite keeps no zone, and PostgreSQL answers in that of the session."""

    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Any) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Any) -> datetime | None:
        if value is None:
            return None
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)


def _required(kind: Any, *names: str) -> list[Column]:
    return [Column(name, kind, nullable=False) for name in names]


def _optional(kind: Any, *names: str) -> list[Column]:
    return [Column(name, kind) for name in names]


def _key(kind: Any, *names: str) -> list[Column]:
    return [Column(name, kind, primary_key=True) for name in names]


def _snapshot_id() -> Column:
    snapshot = sa.ForeignKey("snapshots.id", ondelete="CASCADE")
    return Column("snapshot_id", _ID, snapshot, primary_key=True, autoincrement=False)


_ID = BigInteger().with_variant(Integer, "sqlite")
RESPONSE_RISK = "response_lolp", "response_lolp_low", "response_lolp_high", "response_edns_mw"
TOTALS = (
    *("overloaded_seconds", "uncertain_seconds", "judged_seconds", "above_limit_seconds"),
    *("response_above_limit_seconds", "interrupted_mwh"),
)
"""Sums over time. Time is judged when it is known whether the LOLP was above its limit."""
metadata = sa.MetaData()

grids = Table(
    "grids",
    metadata,
    *_key(Text, "grid"),
    # Random, so that a spool can tell this history from another under the same name.
    *_required(Text, "identity"),
    *_required(Integer, "markov_step_seconds", "markov_max_gap_seconds"),
)

snapshots = Table(
    "snapshots",
    metadata,
    *_key(_ID, "id"),
    *_required(Text, "grid"),
    *_required(Instant, "timestamp", "received_at"),
    *_required(Text, "kind", "digest", "payload", "condition", "mode"),
    Column("failure", Text),
    Index("snapshots_once", "grid", "digest", unique=True),
    Index("snapshots_by_time", "grid", "timestamp"),
)

network_parts = Table(
    "network_parts",
    metadata,
    *_key(Text, "grid", "digest"),
    # No snapshot after this time rests on it.
    *_required(Instant, "needed_until"),
    *_required(sa.LargeBinary, "data"),
    Index("network_parts_by_time", "grid", "needed_until"),
)

results = Table(
    "results",
    metadata,
    _snapshot_id(),
    *_required(Text, "grid"),
    *_required(Instant, "timestamp"),
    *_required(BigInteger, "timestamp_us", "received_us"),
    *_required(Text, "mode", "state", "outages"),
    *_optional(Double, "shed_mw", "unsupplied_mw"),
    *_required(Double, "total_load_mw", "compute_seconds"),
    *_optional(Boolean, "condition_uncertain", "above_limit"),
    *_optional(Double, "interrupted_mw", "threshold_mw", "lolp_limit"),
    Column("opened", Text),
    Index("results_by_time", "grid", "timestamp"),
)

risks = Table(
    "risks",
    metadata,
    _snapshot_id(),
    *_key(Text, "horizon"),
    *_required(Double, "lolp", "lolp_stderr", "lolp_low", "lolp_high"),
    *_required(Double, "edns_mw", "edns_stderr_mw", "edns_low_mw", "edns_high_mw"),
    *_required(Double, "p_normal", "p_contingency"),
    # Where it is provisional, all but the upper ends are 0, and null in the views.
    Column("provisional", Boolean),
    *_required(Boolean, "converged"),
    sqlite_with_rowid=False,
)

severities = Table(
    "severities",
    metadata,
    _snapshot_id(),
    # megawatts: the threshold as it was given.
    *_key(Text, "horizon", "megawatts"),
    *_required(Double, "above_mw", "lolp", "lolp_stderr", "lolp_low", "lolp_high"),
    Column("provisional", Boolean),
    *_required(Boolean, "converged"),
    sqlite_with_rowid=False,
)

operating = Table(
    "operating",
    metadata,
    _snapshot_id(),
    *_required(Double, "imbalance_mw"),
    *_required(Integer, "overloads_now", "overloads_after_trip"),
    *_optional(Double, "overload_probability", "response_minutes", "reserve_mw", *RESPONSE_RISK),
    *_optional(Double, "worst_loading", "response_lolp_above"),
    *_optional(Boolean, "response_converged", "response_above_limit"),
)

records = Table(
    "records",
    metadata,
    _snapshot_id(),
    *_required(Text, "contributors"),
    # JSON, compressed with xz.
    *_required(sa.LargeBinary, "data"),
)

acceptances = Table(
    "acceptances",
    metadata,
    *_key(Text, "grid", "kind", "id"),
    *_key(Instant, "accepted_at"),
    *_required(Instant, "until"),
    *_required(Text, "reason"),
    Column("up_to", Double),
)

outlooks = Table(
    "outlooks",
    metadata,
    *_key(Text, "grid"),
    *_key(BigInteger, "period_us"),
    *_key(Integer, "lead_hours"),
    *_key(Text, "level"),
    *_required(Instant, "period", "foreseen_at"),
    *_required(Boolean, "converged"),
    *_optional(Double, "lolp", "lolp_low", "lolp_high", "edns_mw", "total_load_mw", "reserve_mw"),
    *_optional(Double, "lolp_above", "lolp_above_low", "lolp_above_high"),
    *_optional(Double, "response_lolp", "response_lolp_low", "response_lolp_high"),
    *_optional(Integer, "overloads_now", "overloads_after_trip"),
)

refits = Table(
    "refits",
    metadata,
    *_key(Text, "grid"),
    *_key(Instant, "made_at"),
    *_required(Instant, "history_from", "history_to"),
    # JSON: two lists of sentences, and by id a failure rate and a repair time.
    *_required(Text, "in_use", "notes", "outage_data"),
    Column("dependent_trip_share", Double),
    # A digest.
    Column("forecast_errors", Text),
)

stability = Table(
    "stability",
    metadata,
    _snapshot_id(),
    *_required(Double, "period_hours", "probability", "probability_low", "probability_high"),
    *_required(Boolean, "converged"),
)

hours = Table(
    "hours",
    metadata,
    *_key(Text, "grid"),
    *_key(BigInteger, "hour_us"),
    *_required(Instant, "changed_at"),
    # stale: its roll-ups lag its results. pruned: only its roll-ups are left.
    *_required(Boolean, "stale", "pruned"),
    Index("hours_stale", "grid", "stale", "hour_us"),
)

hourly_risks = Table(
    "hourly_risks",
    metadata,
    *_key(Text, "grid", "horizon"),
    *_key(BigInteger, "hour_us"),
    *_key(Text, "mode", "state"),
    *_required(Instant, "hour"),
    *_required(Text, "outages"),
    *_required(Integer, "snapshots", "unconverged"),
    *_required(Double, "seconds", "lolp_sum", "edns_sum_mw"),
    Column("opened", Text),
    Column("provisional", Integer),
    *_optional(Double, *TOTALS),
    # Each of the rest is the worst of the hour.
    *_required(Double, "lolp", "lolp_low", "lolp_high", "edns_mw", "total_load_mw"),
    *_optional(Double, "shed_mw", "unsupplied_mw", "instability_probability"),
    *_optional(Double, "overload_probability", "reserve_mw", *RESPONSE_RISK),
    *_optional(Integer, "overloads_now", "overloads_after_trip"),
    *_optional(Integer, "response_unconverged", "uncertain"),
    *_optional(Double, "interrupted_mw", "worst_loading", "response_lolp_above"),
    Index("hourly_risks_by_time", "grid", "hour_us"),
    sqlite_with_rowid=False,
)

hourly_severities = Table(
    "hourly_severities",
    metadata,
    *_key(Text, "grid"),
    *_key(BigInteger, "hour_us"),
    *_key(Text, "horizon", "megawatts", "mode"),
    *_required(Instant, "hour"),
    *_required(Integer, "snapshots", "unconverged"),
    Column("provisional", Integer),
    *_required(Double, "lolp_sum", "lolp", "lolp_low", "lolp_high"),
    sqlite_with_rowid=False,
)

transitions = Table(
    "transitions",
    metadata,
    *_key(Text, "grid"),
    *_key(Integer, "step_seconds"),
    *_key(BigInteger, "hour_us"),
    *_key(Text, "mode", "from_state", "to_state"),
    *_required(Integer, "steps"),
    sqlite_with_rowid=False,
)
