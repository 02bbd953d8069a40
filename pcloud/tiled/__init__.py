"""Files larger than memory, tile by tile on Dask (the ``dask`` extra).

A local cluster starts worker processes, so call these under ``if __name__ == "__main__":``.
"""

from pcloud.tiled.cleaning import clean
from pcloud.tiled.comparing import compare, deviation
from pcloud.tiled.dimension import estimate_dimension
from pcloud.tiled.extent import streaming_kernel
from pcloud.tiled.features import features
from pcloud.tiled.ground import ground
from pcloud.tiled.job import TiledResult
from pcloud.tiled.normals import estimate_normals
from pcloud.tiled.tiling import Tiling

__all__ = [
    "TiledResult",
    "Tiling",
    "clean",
    "compare",
    "deviation",
    "estimate_dimension",
    "estimate_normals",
    "features",
    "ground",
    "streaming_kernel",
]
