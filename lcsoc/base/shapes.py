"""The annotations from which a kernel's one signature is read.

An array is a vector, unless it is annotated with its number of axes. A record is annotated with its dtype.
"""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from lcsoc.base.arrays import Array

Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Bytes = NDArray[np.int8]

Array2 = Annotated[Array, 2]
Array3 = Annotated[Array, 3]
Array4 = Annotated[Array, 4]
Ints2 = Annotated[Ints, 2]
ShortInts2 = Annotated[NDArray[np.int32], 2]
Flags2 = Annotated[Flags, 2]
Bytes2 = Annotated[Bytes, 2]
