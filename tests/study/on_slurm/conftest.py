import fcntl
import os
from pathlib import Path

import pytest

from scheduler import slurm
from studies_on_disk import HELD, Project, merged, wait_until

BOTH = merged(HELD, {"synthetic": {"separations": [0.5], "repetitions": 1200}})
SITE = """
JobRequeue=0
MaxArraySize=3
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
PartitionName=secret Nodes=ALL Hidden=YES PreemptMode=OFF
PartitionName=closed Nodes=ALL State=DOWN
PartitionName=spare Nodes=ALL PriorityTier=0
"""


@pytest.fixture(scope="session", autouse=True)
def _site():
    """Every test runs at an awkward site. A job in the partition `spare` gives way to one in any other."""
    if not os.environ.get("PVF_LOCAL_SLURM"):
        pytest.skip("needs SLURM: run under scripts/local-slurm")
    with Path(os.environ["SLURM_CONF"]).open("r+") as conf:
        fcntl.flock(conf, fcntl.LOCK_EX)  # pytest-xdist's workers share the scheduler
        if SITE not in conf.read():
            print(SITE, file=conf, flush=True)
            slurm("scontrol", "reconfigure")
            wait_until(lambda: "spare" in slurm("sinfo"))


@pytest.fixture(scope="session")
def targets():
    return "results/tables/real.csv", "results/tables/synthetic.csv"


@pytest.fixture(scope="session")
def local_tables(tmp_path_factory, targets):
    project = Project.make(tmp_path_factory.mktemp("local"), BOTH)
    project.run("-j2", *targets)
    return project.tables()


@pytest.fixture
def project(tmp_path):
    """Two jobs. One of them stops after its first shard, until the file `hold` is removed."""
    project = Project.make(tmp_path / "it's a study", BOTH)
    (project.folder / "hold").touch()
    yield project
    (project.folder / "hold").unlink(missing_ok=True)
