import subprocess
import sys

import pytest

from fracopt._solving.free_memory import cgroup_room

LIMITED = """
import resource, fracopt as fo
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))
fo.solve(fo.models.build("regulator"), fo.GrunwaldLetnikov(10**7))
"""


def test_what_a_control_group_already_uses_is_not_free(tmp_path):
    files = {"proc/self/cgroup": "0::/job/step\n", "sys/fs/cgroup/job/step/memory.max": "max\n"}
    own = {"max": "1000\n", "current": "900\n", "stat": "anon 850\ninactive_file 50\n"}
    files |= {f"sys/fs/cgroup/job/memory.{name}": text for name, text in own.items()}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(cgroup_room(tmp_path)) == [150]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
def test_a_limit_on_the_address_space_is_met_before_the_solve():
    run = subprocess.run([sys.executable, "-c", LIMITED], capture_output=True, text=True)
    assert "ModelError: n = 10,000,000 needs about" in run.stderr
