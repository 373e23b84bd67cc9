"""A daemon at the default settings, fed a large grid every 10 s through Mosquitto.

Every bus's load wanders by 1% at each snapshot, and at every sixth a unit or branch trips or
returns. The first snapshot, which finds the worker with nothing learned, is counted too.

    python -m benchmarks.pace [GRID ...] [--snapshots N] [--dispatch]
"""

import time
from argparse import ArgumentParser
from collections.abc import Iterator
from datetime import UTC, datetime
from tempfile import TemporaryDirectory

import numpy as np

from adapters.cases import load_case
from benchmarks.grids import data
from models.grid.grid import Grid
from tests.services import Daemon, Feed, Mosquitto, wait_for

EVERY_SECONDS, WANTED_SHARE = 10.0, 0.95


def main() -> None:
    cases = {
        "ACTIVSg2000": {
            "case": data("data/matpower/case_ACTIVSg2000.m"),
            "outage_data": data("data/matpower/case_ACTIVSg2000_outages.csv"),
        },
        "France": {"case": data("data/france/2021-01-11.xiidm.gz"), "typical_outage_data": True},
    }
    parser = ArgumentParser()
    parser.add_argument("grids", nargs="*", default=list(cases))
    parser.add_argument("--snapshots", type=int, default=60)
    parser.add_argument("--dispatch", action="store_true", help="send the case's dispatch too")
    args, shares = parser.parse_args(), []
    print("| Grid | Snapshots | Converged and explained | First result | Converged | Explained |")
    print("|---|---|---|---|---|---|")
    for name in args.grids:
        feed = _feed(load_case(**cases[name]), args.snapshots, args.dispatch)
        seconds = np.array(list(_run(cases[name], feed)))
        shares.append(np.isfinite(seconds).all(axis=1).mean())
        stages = " | ".join(map(_spread, seconds.T))
        print(f"| {name} | {len(seconds)} | {shares[-1]:.0%} | {stages} |", flush=True)
    print("\nTimes run from publishing: the median, then the 95th percentile.")
    if min(shares) < WANTED_SHARE:
        raise SystemExit(1)


def _feed(grid: Grid, count: int, with_dispatch: bool) -> Iterator[dict]:
    rng, buses, units, out = np.random.default_rng(0), grid.buses, grid.generators, []
    loaded = np.flatnonzero((buses.load_mw > 0) & ~buses.border)
    can_fail = grid.reliability.in_service & (grid.reliability.failure_rate_per_year > 0)
    running = np.flatnonzero(grid.reliability.in_service[grid.generator_slice])
    for number in range(count):
        if number % 6 == 5:
            out = out[1:] if len(out) == 3 else [*out, rng.choice(np.flatnonzero(can_fail))]
        load_mw = buses.load_mw * rng.normal(1, 0.01, len(buses.ids))
        fields = {
            "loads_mw": {buses.ids[bus]: round(load_mw[bus], 3) for bus in loaded},
            "outages": [{"id": grid.component_ids[each]} for each in out],
        }
        if with_dispatch:
            fields["dispatch_mw"] = {units.ids[x]: units.p_mw[x] * (x not in out) for x in running}
        yield fields


def _run(case: dict, feed: Iterator[dict]) -> Iterator[list[float]]:
    with (
        TemporaryDirectory() as folder,
        Mosquitto(folder) as broker,
        Daemon(folder, grid="large", broker=broker.url, **case) as daemon,
        daemon.feed() as client,
    ):
        wait_for(lambda: daemon.metric("gridrisk_worker_up"), every=0.2)
        for fields in feed:
            yield _stages(client, fields)
            assert not client.rejected, client.rejected


def _stages(client: Feed, fields: dict) -> list[float]:
    """The seconds to a result, to a converged one, and to one that is explained as well."""
    now, start, seconds = datetime.now(UTC), time.monotonic(), [np.inf] * 3
    client.results.clear()
    client.publish({"timestamp": now.isoformat(), **fields})
    while (elapsed := time.monotonic() - start) < EVERY_SECONDS:
        result = client.results[-1] if client.results else None
        if result and datetime.fromisoformat(result["timestamp"]) == now:
            converged = all(risk["converged"] for risk in result["horizons"].values())
            explained = converged and (result["explanation"] or {}).get("complete")
            for stage in np.flatnonzero([True, converged, explained]):
                seconds[stage] = min(seconds[stage], elapsed)
        time.sleep(0.02)
    return seconds


def _spread(seconds: np.ndarray) -> str:
    quantiles = np.quantile(seconds, [0.5, 0.95], method="higher")
    return ", ".join(f"{each:.1f} s" if np.isfinite(each) else "never" for each in quantiles)


if __name__ == "__main__":
    main()
