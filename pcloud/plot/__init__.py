"""Pictures of results, on Matplotlib (the ``plot`` extra).

Each function draws on the axes ``ax``, or on those of a new figure, and returns them.
"""

from pcloud.plot.lines import graph
from pcloud.plot.points import normals, shaded, values

__all__ = ["graph", "normals", "shaded", "values"]
