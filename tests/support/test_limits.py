"""Quotas of cores and memory, and the limit of the buffer pool."""

import subprocess
import sys

import pytest

from isomass.support import cgroups, memory, threads
from isomass.support.buffer_pool import BufferPool

VERSION_2 = {
    "self": "0::/job/step\n",
    "job/cpu.max": "50000 100000\n",
    "job/memory.max": "4096\n",
    "job/step/cpu.max": "max 100000\n",
    "job/step/memory.max": "8192\n",
}
VERSION_1 = {
    "self": "4:memory:/job\n2:cpu,cpuacct:/job\n0::/\n",
    "cpu/cpu.cfs_quota_us": "-1\n",
    "cpu/cpu.cfs_period_us": "100000\n",
    "cpu/job/cpu.cfs_quota_us": "50000\n",
    "cpu/job/cpu.cfs_period_us": "100000\n",
    "memory/job/memory.limit_in_bytes": "4096\n",
}
CONTAINER = {"self": "0::/unseen\n", "cpu.max": "50000 100000\n", "memory.max": "4096\n"}


@pytest.mark.parametrize("files", [VERSION_2, VERSION_1, CONTAINER])
def test_quotas_limit_cores_and_memory(files, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(threads, "core_quota", cgroups.core_quota.__wrapped__)
    assert (threads.core_quota(), threads.usable_cores()) == (0.5, 1)
    assert memory.memory_limit.__wrapped__() == 4096


@pytest.mark.skipif(sys.platform != "linux", reason="other systems ignore the limit")
def test_a_limit_on_the_address_space_counts():
    script = (
        "import resource, isomass.support.memory as m;"
        "resource.setrlimit(resource.RLIMIT_AS, (2**28, -1));"
        "assert m.memory_limit() == 2**28"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_pool_keeps_no_more_than_its_limit():
    pool = BufferPool()
    pool.limit = 2.5 * 2**20
    arrays = [pool.empty(2**17 + k % 2) for k in range(6)]
    del arrays
    assert sum(map(len, pool._blocks.values())) == 2
