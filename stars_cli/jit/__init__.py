"""From a kernel's Python source to machine code that can be called. numba is loaded only to compile."""
