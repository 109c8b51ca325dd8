"""CPU quotas, in the layouts that containers and systemd give them."""

import pytest

from app.runtime.cores import cpu_quotas, usable_cores

V1 = "4:memory:/docker/abc\n3:cpu,cpuacct:/docker/abc\n0::/\n"


def quota(folder, microseconds):
    return {
        f"{folder}/cpu.cfs_quota_us": f"{microseconds}\n",
        f"{folder}/cpu.cfs_period_us": "100000\n",
    }


@pytest.mark.parametrize(
    ("groups", "files", "quotas"),
    [
        ("0::/\n", {"cpu.max": "50000 100000\n"}, {0.5}),
        ("0::/\n", {"cpu.max": "max 100000\n"}, set()),
        ("0::/a/b\n", {"a/cpu.max": "50000 100000", "a/b/cpu.max": "300000 100000"}, {0.5, 3}),
        (V1, quota("cpu,cpuacct", 50000), {0.5}),
        (V1, quota("cpu", -1) | quota("cpu/docker/abc", 50000), {0.5}),
        (V1, quota("cpu", -1), set()),
    ],
)
def test_quotas_of_both_versions_bound_the_cores(tmp_path, groups, files, quotas):
    named = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (named | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert set(cpu_quotas(tmp_path)) == quotas
    assert usable_cores(tmp_path) == (1 if quotas else usable_cores(tmp_path / "nowhere"))
