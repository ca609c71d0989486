"""The memory limit and lazy attributes."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from hwf_sklearn._runtime.memory import cgroup_limits
from hwf_sklearn._utils import lazy


@pytest.mark.parametrize(
    "line, folder, name",
    [
        ("0::/jobs/7/step", "", "memory.max"),
        ("4:memory:/jobs/7/step", "memory", "memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_a_job_above_the_process_is_seen(tmp_path, line, folder, name):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"3:cpu:/other\n{line}\n")
    for group, limit in {"": "9000", "jobs/7": "2000", "jobs/7/step": "max", "other": "5"}.items():
        path = tmp_path / "sys/fs/cgroup" / folder / group
        path.mkdir(parents=True, exist_ok=True)
        (path / name).write_text(limit + "\n")
    assert sorted(cgroup_limits(tmp_path)) == [2000, 9000]


def test_two_instances_compute_a_lazy_attribute_at_once():
    both_inside = threading.Barrier(2, timeout=10)

    class Slow:
        @lazy
        def value(self):
            return both_inside.wait()

    instances = [Slow(), Slow()]
    with ThreadPoolExecutor(2) as pool:
        first = list(pool.map(lambda instance: instance.value, instances))
    assert sorted(first) == [0, 1] and [instance.value for instance in instances] == first
