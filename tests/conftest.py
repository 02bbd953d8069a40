import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, settings

from pcloud.cli.main import main

settings.register_profile(
    "seeded",
    derandomize=True,
    phases=[Phase.generate],
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(1)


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
