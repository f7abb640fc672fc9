"""Array types used across the project."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Block = NDArray[np.float32]  # (samples, channels), microvolts
