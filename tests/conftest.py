import os
from pathlib import Path

from hypothesis import HealthCheck, settings

# liblsl falls back to multicast if this file is missing, hence the strict resolve.
os.environ["LSLAPICFG"] = str((Path(__file__).parent / "lsl.cfg").resolve(strict=True))
os.environ["QT_QPA_PLATFORM"] = "offscreen"

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
