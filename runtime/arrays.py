"""The types of arrays in annotations, such as `Float[Array, "year age"]`.

The same functions take NumPy arrays from a user's data and JAX arrays inside a compiled program, so `Array`
is either. The tests check the named axes at run time.
"""

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

Array = jax.Array | np.ndarray
Scalar = Float[Array, ""] | float
Flag = Bool[Array, ""] | np.bool_ | bool
Integer = Int[Array, ""] | np.integer | int
