"""Scanned point clouds and meshes, on conic nearest neighbours: the nearest point in a given direction."""

import lazy_loader

# Each name in __init__.pyi loads on first use, so that reading a file does not wait for Numba.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("__version__", "dynamic", "plot", "tiled", "voronoi")]
