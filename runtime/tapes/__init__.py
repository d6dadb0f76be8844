"""Running a small JAX function and its derivatives on many rows of data, without compiling it.

XLA takes from ten seconds to a minute to compile the third derivatives of a likelihood, and must do so again
for each change of model. A tape of the same function is ready in a fraction of a second, and runs about as
fast, because it holds only the derivatives that are not zero.

`translation` turns the function into a `graph` of scalar operations, `derivatives` adds to that graph, and
`tape` runs it with NumPy, for all rows at once.
"""
