import os

import pytest

from adapters.cores import usable_cores

V2 = "30 24 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw"
V1 = "31 24 0:27 {} /sys/fs/cgroup/cpu,cpuacct ro master:9 - cgroup cgroup rw,cpu,cpuacct"


def v1(group, quota):
    folder = f"cpu,cpuacct/{group}"
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": 100_000}


@pytest.mark.parametrize(
    ("groups", "mounts", "files", "cores"),
    [
        ("0::/", V2, {"cpu.max": "max 100000"}, 16),
        ("0::/", V2, {"cpu.max": "250000 100000"}, 2),
        ("0::/", V2, {"cpu.max": "20000 100000"}, 1),
        ("0::/", V2, {"cpu.max": "6400000 100000"}, 16),
        ("0::/pod/box", V2, {"pod/cpu.max": "150000 50000", "pod/box/cpu.max": "max 100000"}, 3),
        (
            "0::/pod/box",
            V2,
            {"pod/cpu.max": "8 1", "pod/box/cpu.max": "5 1"},
            5,
        ),
        ("4:cpu,cpuacct:/a/b\n3:cpuset:/", V1.format("/"), v1("a", 300_000) | v1("a/b", -1), 3),
        ("4:cpu,cpuacct:/docker/1", V1.format("/docker/1"), v1(".", 200_000), 2),
        ("4:cpu,cpuacct:/docker/1/a\n0::/", V1.format("/docker/1"), v1("a", 400_000), 4),
        ("", "", {}, 16),
    ],
)
def test_the_tightest_quota_bounds_the_cores(tmp_path, monkeypatch, groups, mounts, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    tree = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    if groups:
        tree |= {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}
    for name, text in tree.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert usable_cores(tmp_path) == cores
