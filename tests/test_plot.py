import numpy as np
import pytest
import trimesh
from matplotlib.figure import Figure

from pcloud import plot
from pcloud.plot.faces import rasterise


def test_a_nearer_face_hides_a_farther_one_in_any_order():
    seen = np.array([[0, 0, 0], [4, 0, 0], [0, 4, 0], [0, 0, 1], [2, 0, 1], [0, 2, 1], [np.nan] * 3])
    for faces, near in (([[0, 1, 2], [3, 4, 5], [0, 1, 6]], 1), ([[3, 5, 4], [0, 1, 2], [0, 0, 1]], 0)):
        shown = rasterise(seen, np.array(faces)).faces
        shares = [np.mean(shown == face) for face in (near, 1 - near, -1)]
        assert shares == pytest.approx([1 / 8, 3 / 8, 1 / 2], abs=0.005)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_mesh_is_orange_only_where_its_normals_face_away(sign):
    box = trimesh.creation.box()
    image = plot.shaded(box, sign * box.vertex_normals, ax=Figure().subplots()).images[0].get_array()
    red, _, blue, _ = image[image[..., 3] > 0].T
    assert np.mean(red > blue) == pytest.approx(float(sign < 0), abs=0.01)
