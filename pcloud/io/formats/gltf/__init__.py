"""glTF 2.0, as GLB or as JSON. All instances of all meshes are placed in the scene's frame.

Mesh libraries rebuild a scene from what they understand of it. Here the whole document travels in the metadata,
and writing changes only the values that differ from those that were read.
"""

from pcloud.io.losses import Meaning

METADATA: dict[str, Meaning] = {"gltf": lambda source: source.parts}
