"""PLY (Turk, 1994): text or binary in, little-endian binary out, with every element and property."""

from pcloud.io.losses import Meaning, each_named

METADATA: dict[str, Meaning] = {
    "obj_info": "the obj_info lines",
    "ply_elements": each_named("element"),
    "ply_plain_names": None,  # The attributes that the file had without a twin for CloudCompare.
    "float_colors": None,
}

CORNER_LISTS = ("vertex_indices", "vertex_index")
EDGE_ENDS = ("vertex1", "vertex2")
#: CloudCompare loads a property as a scalar field only under such a name.
TWIN_PREFIX = "scalar_"
#: The colours as they were, beside the bytes that other programs need.
WIDE_CHANNELS = ("r16", "g16", "b16", "a16")
