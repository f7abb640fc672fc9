import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# liblsl falls back to multicast if this file is missing, hence the strict resolve.
os.environ["LSLAPICFG"] = str((Path(__file__).parent / "support" / "lsl.cfg").resolve(strict=True))
os.environ["QT_QPA_PLATFORM"] = "offscreen"
os.environ["RTRIPPLE_CACHE_MB"] = "0"  # so that no test passes on work that another has done
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # its idle threads would spin on the other workers' cores
# Stand-ins for the programs that keep a computer awake, so that no test asks the real system.
os.environ["PATH"] = os.pathsep.join(
    [str(Path(__file__).parent / "support" / "stand_ins"), os.environ["PATH"]]
)
gc.set_threshold(50_000)  # as the command does

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _own_state_folder(tmp_path_factory):
    """So that no test, nor any fixture, writes to a real patient's ledger."""
    os.environ["XDG_STATE_HOME"] = str(tmp_path_factory.mktemp("state"))


@pytest.fixture(autouse=True)
def _own_run_registry(monkeypatch, tmp_path_factory):
    """So that a control client never finds a run of another test, or a real one."""
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path_factory.mktemp("runtime")))
