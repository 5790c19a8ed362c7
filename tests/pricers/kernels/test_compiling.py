import os
import subprocess
import sys

import pytest

from tests.operations import ROOT

SCRIPT = """
import sys
from pricers.kernels.jit import kernel

@kernel
def doubled(number):
    return 2 * number

print(flush=True)
sys.stdin.readline()
print(doubled(21), len(doubled.stats.cache_misses))
"""


@pytest.mark.fresh
def test_processes_that_want_a_kernel_at_once_compile_it_once(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(ROOT)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "env": variables}
    both = [subprocess.Popen([sys.executable, tmp_path / "script.py"], **pipes) for _ in range(2)]
    for each in both:
        each.stdout.readline()
    for each in both:
        print(file=each.stdin, flush=True)
    assert sorted(each.communicate()[0].split() for each in both) == [["42", "0"], ["42", "1"]]
