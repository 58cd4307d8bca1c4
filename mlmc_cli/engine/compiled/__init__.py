"""The compiled backend, whose name is `numba`.

Each problem's stages are written as LLVM's vector code. The runtime around them, which is the same
for all problems, is compiled by Numba.

Paths are the lanes of vector instructions. A tile holds LANES paths in one flat array, a row per
variable, and is small enough for the first-level cache.
"""

LANES = 128

# Without "nnan" and "ninf", so that a path which fails stays visible.
OPTIONS = {"fastmath": {"contract"}, "error_model": "numpy"}
INLINE = {**OPTIONS, "forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
