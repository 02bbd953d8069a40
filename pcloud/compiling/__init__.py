"""The machinery under the kernels: Numba settings and cache, SIMD lanes, heaps and threads."""
