"""Runs the benchmarks named, or else all of them, each in a process of its own."""

import subprocess
import sys

BENCHMARKS = (
    *(
        "engine",
        "storms",
        "outlook",
        "forecast_errors",
        "verification",
        "baselines",
        "ablation",
        "calibration",
        "studies",
    ),
    *("markov", "ac", "flows"),
    *("latency", "pace", "feed", "burst", "trends", "faults", "soak", "two_weeks", "alerts"),
    *("stability", "stability_calibration", "case_files", "shipped_networks", "limits"),
    *("ac_screen", "ac_live"),
)


def main() -> int:
    names = sys.argv[1:] or BENCHMARKS
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"unknown benchmark {min(unknown)!r}; there are: {', '.join(BENCHMARKS)}")
    failed = []
    for name in names:
        print(f"\n# {name}\n", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=False).returncode:
            failed.append(name)
    return f"failed: {', '.join(failed)}" if failed else 0


if __name__ == "__main__":
    sys.exit(main())
