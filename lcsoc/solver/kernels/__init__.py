"""The compiled code. Kernels work in place on the arrays of `data`, in scaled units."""
