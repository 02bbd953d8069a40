"""``pcloud info``."""

from pathlib import Path

from pcloud.cli import options
from pcloud.cli.batch import each_with_target
from pcloud.cli.facts import read_file, show_facts, show_file
from pcloud.cli.outputs import Outputs


def info(
    source: options.Sources,
    as_json: options.Json = False,
    format: options.Format = None,
    columns: options.Columns = None,
    plot: options.Plot = None,
    camera: options.Camera = None,
) -> None:
    """Say what each file holds."""

    def run(path: Path, _target: Path | None) -> None:
        if plot is None and camera is None:
            show_file(path, format, columns, as_json)
            return
        outputs, cloud = Outputs(None, plot, camera, spared=[path]), read_file(path, format, columns)
        outputs.save(cloud)
        show_facts(cloud, as_json)

    each_with_target(source, None, run, to=None, plot=plot)
