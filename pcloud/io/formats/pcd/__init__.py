"""The Point Cloud Library's PCD."""

from pcloud.io.losses import Meaning

METADATA: dict[str, Meaning] = {
    "double_normals": None,
    "viewpoint_rotation": None,
    "pcd_fourth_byte": lambda values: ["the fourth byte of the colors"] * (len(set(values.tolist())) > 1),
}

NORMALS = ("normal_x", "normal_y", "normal_z")
#: Where red, green, blue and alpha lie among the bytes of a packed colour.
PACKED = {"rgb": [2, 1, 0], "rgba": [2, 1, 0, 3]}
