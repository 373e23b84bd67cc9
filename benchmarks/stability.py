"""The transient stability simulator against ANDES: rotor angles, verdicts and speed.

RTS-GMLC is read from the folder that GRIDRISK_TEST_DATA names. ANDES takes nearly all the time.
"""

import sys
import time
from datetime import UTC, datetime

import numpy as np

from benchmarks import stability_peer as peer
from benchmarks.grids import grid_named
from models.grid.snapshot import Snapshot
from models.stability.faults import (
    FAILED,
    NOT_RECLOSED,
    SUCCESSFUL,
    TYPES,
    FaultModel,
    Faults,
    can_reclose,
)
from models.stability.prefault import prefault_state
from models.stability.risk import stability_risk
from models.stability.simulator import Simulator

SNAPSHOT = Snapshot(datetime(2026, 1, 15, tzinfo=UTC))
USUAL_STEP, FINE_STEP = 1 / 30, 1 / 200
"""ANDES's default, and one at which its own error is well under a degree."""
ANGLE_CASES = {
    "wscc9": [
        ("L6", 1.0, 3, NOT_RECLOSED, 0.1),
        ("L6", 0.4, 3, SUCCESSFUL, 0.15),
        ("L9", 0.7, 2, FAILED, 0.15),
        ("L7", 0.0, 0, FAILED, 0.2),
    ],
    "rts-gmlc": [("A22", 0.0, 3, NOT_RECLOSED, 0.1), ("A25-2", 0.5, 1, FAILED, 0.1)],
}


def rows(faults):
    return [Faults(*row) for row in zip(*faults, strict=True)]


def sampled(simulator, count, clearing_seconds, types, seed=0):
    """Faults anywhere on the lines whose loss does not split the grid."""
    rng = np.random.default_rng(seed)
    lines = np.flatnonzero(can_reclose(simulator.point.grid, simulator.sites))
    return Faults.of(
        rng.choice([line for line in lines.tolist() if not simulator.separates(line)], count),
        rng.uniform(-0.1, 1.1, count).clip(0, 1).round(2),
        rng.choice(len(TYPES), count, p=types),
        rng.integers(3, size=count),
        rng.uniform(*clearing_seconds, count),
    )


def angles(simulators):
    print("| Case | Fault | Swing (°) | Largest difference from ANDES (°) |\n|---|---|---|---|")
    for name, simulator in simulators.items():
        for branch, position, kind, reclosing, seconds in ANGLE_CASES[name]:
            fault = Faults(
                simulator.point.grid.branches.ids.index(branch), position, kind, reclosing, seconds
            )
            run = peer.simulate(simulator.point, fault, FINE_STEP)
            assert run.finished and not run.unstable
            times, theirs = run.seconds[run.seconds > 0], run.angles_deg[run.seconds > 0]
            ours = simulator.angles_deg(Faults.of(*fault[:-1], seconds + 0 * times), times)
            swing, error = (np.ptp(x, axis=1).max() for x in (ours - ours[0], ours - theirs))
            print(f"| {name} | {TYPES[kind]} on {branch} | {swing:.0f} | {error:.2f} |", flush=True)


def verdicts(simulator, count=100):
    """Long, severe faults, so that both verdicts are common."""
    faults = sampled(simulator, count, (0.1, 0.45), (0.1, 0.1, 0.2, 0.6))
    ours = simulator.unstable(faults)
    agreed = failed = 0
    for fault, verdict in zip(rows(faults), ours, strict=True):
        run = peer.simulate(simulator.point, fault, 1 / 60)
        settled = run.finished or run.unstable
        agreed += settled and run.unstable == verdict
        failed += not settled
        if not settled or run.unstable != verdict:
            print(f"Differs: {np.array(fault).round(3)}", file=sys.stderr)
    print(
        f"\nOf {count} faults on wscc9, {ours.sum()} are unstable. ANDES gives the same verdict on "
        f"{agreed}, and fails to converge on {failed}.\n"
    )


def speed(simulators):
    print("| Case | Faults/s | ANDES | Ratio | Update at cov 0.1 (s) | ANDES, ten faults (s) |")
    print("|---|---|---|---|---|---|")
    for name, simulator in simulators.items():
        grid, faults = simulator.point.grid, sampled(simulator, 2000, (0.06, 0.14), [0.25] * 4)
        theirs = sum(
            peer.simulate(simulator.point, f, USUAL_STEP).cpu_seconds for f in rows(faults)[:10]
        )
        start = time.process_time()
        Simulator(prefault_state(grid, SNAPSHOT), FaultModel()).unstable(faults)
        rate = len(faults.site) / (time.process_time() - start)
        update = stability_risk(grid, SNAPSHOT, FaultModel(), 0.1, 0, clock=time.process_time)
        assert update.converged
        print(
            f"| {name} | {rate:.0f} | {10 / theirs:.2f} | {rate * theirs / 10:.0f} "
            f"| {update.compute_seconds:.1f} | {theirs:.1f} |"
        )


def main():
    simulators = {
        grid.name: Simulator(prefault_state(grid, SNAPSHOT), FaultModel())
        for grid in map(grid_named, ANGLE_CASES)
    }
    speed(simulators)
    verdicts(simulators["wscc9"])
    angles(simulators)


if __name__ == "__main__":
    main()
