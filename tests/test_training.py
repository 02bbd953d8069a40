"""The simulator tells the truth, and PyTorch trains the network that the kernels run."""

import numpy as np
import pytest

from pcloud import estimate_normals
from pcloud.normals.neighbourhood import GEOMETRY
from pcloud.normals.network import refine, view_sites
from pcloud.normals.sites import snapshot_of
from tests.support import degrees_off


@pytest.fixture
def scanners(open3d):
    pytest.importorskip("manifold3d")
    return pytest.importorskip("training.scanners")


def test_every_sensor_gives_the_normals_of_its_points(scanners, rng):
    """Of random normals, the best quarter would be up to 41 degrees off."""
    for scanner in (one for one in scanners.WITH_ROUNDED_HEIGHTS if one not in (scanners.rings, scanners.far_rings)):
        points, truth = scanner(rng)
        rows = rng.choice(len(points), 200)
        assert np.allclose(np.linalg.norm(truth[rows], axis=1), 1, atol=1e-4), scanner
        ways = {"quality": "fast"}, {"method": "pca", "k": 1500}  # Large clumps need the second.
        found = (estimate_normals(points, at=points[rows], orient="none", **way) for way in ways)
        assert any(np.nanquantile(degrees_off(normals, truth[rows]), 0.25) < 15 for normals in found), scanner


def test_a_seed_gives_the_same_scan(scanners):
    first, again, other = (scanners.simulate(scanners.SCANNERS, (seed, 0), 3)[1].points for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_the_exported_network_is_the_trained_one(scanners):
    torch = pytest.importorskip("torch")
    from training import examples, networks

    taught, narrow, module = (
        examples.prepare(scanners.SCANNERS, (0, 0), 1, 1),
        networks.RoundModule(8),
        networks.RoundModule(16),
    )
    narrow.last.weight.data *= 5
    module.start_from(narrow)
    sites = np.unique(taught.sites)[:64]
    view = view_sites(taught.planes, snapshot_of(taught.estimates), taught.estimates, sites)
    features, facts = (torch.from_numpy(table).permute(2, 1, 0, 3).flatten(2) for table in (view.features, view.facts))
    with torch.no_grad():
        normals, errors = networks.combine(facts[:GEOMETRY], narrow(features))
    refine(taught.planes, taught.estimates, sites, module.exported(), -1, 1)
    expected = np.einsum("as,sac->sc", normals, view.frames.transpose(0, 2, 1).reshape(-1, 3, 3))
    assert degrees_off(taught.estimates.normals[sites], expected).max() < 0.05
    assert np.allclose(taught.estimates.errors[sites], errors, rtol=1e-3)


def test_the_gate_learns_from_trials(scanners):
    torch = pytest.importorskip("torch")
    from pcloud.normals.weights import shipped_model
    from training import descent, networks, trials

    torch.manual_seed(0)
    held, losses = trials.hold_trials({scanners.noisy: 1}, (0, 0), 1, shipped_model(), 1), []
    assert np.median(np.abs(held.truths[:, 2])) > 0.9  # They are in the frames of their stencils.
    descent.train_gate(
        networks.GaugeModule(held.features.shape[1], 16), held, 150, np.random.default_rng(0), losses.append
    )
    first, *_, last = (float(line.split()[3]) for line in losses)
    assert last < first - 0.02


def test_every_survey_gives_the_side_that_its_scanner_saw(scanners, rng):
    from training.sides import surveys

    for kind in surveys.USUAL | surveys.HARD | surveys.PLAIN | surveys.UNEVEN | surveys.BARE:
        points, sides, *_ = surveys.simulate({kind: 1}, (int(rng.integers(99)), 0), 0)[1]
        assert len(points) >= 200, kind
        assert np.isfinite(points).all(), kind
        assert np.nanmedian(np.linalg.norm(sides, axis=1)) > 0.5, kind
    points, sides, station, _ = surveys.close_up(rng)
    assert np.mean(np.sum(sides * (station - points), axis=1) > 0) > 0.6  # Other cameras see other sides.


def test_the_side_networks_learn_and_run_alike_without_pytorch(scanners):
    torch = pytest.importorskip("torch")
    from pcloud.signs.probes import spread_nodes
    from pcloud.signs.scene_graph import build_graph, place_nodes
    from pcloud.signs.shape_network import shape_log_odds
    from training.sides import examples, shape, surveys

    torch.manual_seed(0)
    taught, layers = examples.make_examples({surveys.plain_solids: 1}, (0, 0), 2), shape.new_shape_layers()
    list(shape.train_shape(layers, taught, 60, 2e-2, 0))
    nodes = spread_nodes(taught[0].probes)
    log_odds = shape_log_odds(
        build_graph(place_nodes(nodes)), {key: one.detach().numpy() for key, one in layers.items()}
    )
    assert np.mean((log_odds * nodes.sheets)[nodes.sheets != 0] > 0) > 0.8
