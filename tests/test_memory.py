"""A request that cannot fit is refused before it is allocated."""

import subprocess
import sys
import tracemalloc

import dask.array
import numpy as np
import pytest

import hwf_sklearn as hwf
from hwf_sklearn.sensing import CodedDiffraction, Fourier

from .helpers import camera


def few_rows():
    return Fourier((16, 16), (2048, 2048))[:300]


def behind_large_masks(model):
    return model.fit(CodedDiffraction(np.ones((4, 256, 256))), np.arange(4.0 * 256**2))


REQUESTS = {
    "few rows": lambda: hwf.PhaseRetrieval().fit(few_rows(), np.ones(300)),
    "few rows of a product": lambda: hwf.Sparta().fit(few_rows() @ Fourier(256), np.ones(300)),
    "centred detector": lambda: Fourier((8, 8), (8000, 8000), centered=True),
    "rows of a detector": lambda: Fourier((8, 8), (8000, 8000))[:5],
    "product": lambda: Fourier((8, 8), (8000, 8000)) @ np.ones(64),
    "masks": lambda: CodedDiffraction(np.broadcast_to(1, (4, 8000, 8000))),
    "GESPAR": lambda: behind_large_masks(hwf.baselines.GESPAR(2000)),
    "Sparta": lambda: behind_large_masks(hwf.Sparta(2000)),
    "broadcast y": lambda: hwf.AnchoredAMP().fit(np.eye(300), np.broadcast_to(1.0, (300, 10**9))),
    "many classes": lambda: hwf.HWFSupportSelector().fit(
        np.ones((300_000, 2)), np.arange(100).astype("U2").repeat(3000)
    ),
    "tall integers": lambda: hwf.SpartaSupport().fit(np.ones((10**6, 4), np.int8), np.ones(10**6)),
    "lazy y": lambda: hwf.AnchoredAMP().fit(camera()[0], dask.array.ones((10**5, 4, 16, 16))),
}


@pytest.mark.parametrize("name", REQUESTS)
def test_a_request_beyond_the_limit_is_refused_within_it(name, monkeypatch):
    monkeypatch.setenv("HWF_SKLEARN_MEMORY_GB", "0.2")
    tracemalloc.start()
    try:
        with pytest.raises(MemoryError, match=r"needs about .* limit is 0\.20 GB"):
            REQUESTS[name]()
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells what the process holds")
def test_a_limit_on_the_address_space_counts():
    code = (
        "import resource, numpy, hwf_sklearn as hwf\n"
        "held = int(open('/proc/self/statm').read().split()[0]) * resource.getpagesize()\n"
        "resource.setrlimit(resource.RLIMIT_AS, (held + 3 * 10**8, resource.RLIM_INFINITY))\n"
        "hwf.AnchoredAMP().fit(hwf.sensing.Fourier((8, 8), (2048, 2048))[:99], numpy.ones(99))"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "MemoryError: Fitting 1 target" in run.stderr and "ulimit" in run.stderr
