"""The array types used in annotations."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Precision = type[np.complexfloating[Any, Any]]  # single or double
