"""The brightness scale used at any bit depth: 256 levels from black to white."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Curve = NDArray[np.float64]
"""The output level, 0-255, for each of the 256 input levels."""

LEVELS = 256
WHITE = LEVELS - 1

IDENTITY: Curve = np.arange(LEVELS, dtype=np.float64)
IDENTITY.flags.writeable = False
