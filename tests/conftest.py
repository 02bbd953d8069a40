import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, core, settings

from pcloud.cli.main import main

settings.register_profile(
    "seeded",
    phases=[Phase.generate],
    database=None,
    deadline=None,
    derandomize=False,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--seed", type=int, help="Run the tests that draw random numbers, and only those, under this seed."
    )


def pytest_configure(config):
    core.global_force_seed = seed_of(config)


def pytest_collection_modifyitems(config, items):
    if config.getoption("seed") is not None:
        items[:] = [
            item
            for item in items
            if "rng" in getattr(item, "fixturenames", ()) or item.get_closest_marker("hypothesis")
        ]


def seed_of(config):
    return 1 if config.getoption("seed") is None else config.getoption("seed")


@pytest.fixture
def rng(pytestconfig):
    return np.random.default_rng(seed_of(pytestconfig))


@pytest.fixture
def open3d():
    return pytest.importorskip("open3d", exc_type=ImportError)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run ``pcloud ...`` in an empty folder; give its status, its output, and its lines on standard error."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        status = main([str(word) for word in words])
        out, err = capsys.readouterr()
        return status, out, [line for line in err.splitlines() if "compiling" not in line]

    return run
