"""Graphs in files: PLY edges, OBJ lines, or a table with one row for each edge."""

import contextlib
from pathlib import Path

import numpy as np

from pcloud.base.arrays import Floats
from pcloud.base.errors import ArgumentError, FormatError
from pcloud.core.atomic import replacing
from pcloud.core.cloud import PointCloud
from pcloud.core.graph import Graph
from pcloud.core.segments import segments_of
from pcloud.io.catalog import find_format
from pcloud.io.cells.rows import write_rows
from pcloud.io.columns import axis_names
from pcloud.io.files import read, write


def check_holds_edges(path: Path) -> None:
    if find_format(path, None, writing=True).module_name not in ("ply", "obj", "npz", "table"):
        raise FormatError(f"{path}: this format cannot hold edges; write PLY, OBJ, NPZ or CSV")


def write_graph(path: Path, cloud: PointCloud, graph: Graph) -> None:
    """The edges take the place of any faces."""
    entry = find_format(path, None, writing=True)
    if entry.module_name != "table":
        vertices = cloud.take(slice(None))
        vertices.metadata["edges"] = graph.edges
        if entry.module_name == "ply":
            vertices.metadata["ply_elements"] = {"edge": {"length": graph.lengths}}
        write(path, vertices)
        return
    delimiter = entry.write_options.get("delimiter", " ")
    axes = axis_names(cloud.points.shape[1])
    names = ["first", "second", "length", *(f"{axis}{'_' * (len(axis) > 1)}{end}" for end in "12" for axis in axes)]
    with replacing(path) as stream:
        stream.write(f"{delimiter.join(names)}\n".encode())
        places = np.hstack([cloud.points[rows] for rows in graph.edges.T])
        write_rows(stream, [*graph.edges.T, graph.lengths, *places.T], delimiter)


def read_target(path: Path, as_segments: bool) -> Floats | PointCloud:
    """(n, 2, d) segments if the file holds lines or they are asked for; else its cloud."""
    if find_format(path, None).module_name != "table":
        cloud = read(path)
        return segments_of(cloud, None) if as_segments or "edges" in cloud.metadata else cloud
    for columns in ("x1,y1,z1,x2,y2,z2", "x1,y1,x2,y2", *["all"] * as_segments):
        with contextlib.suppress(ArgumentError):
            ends = read(path, columns=columns).points
            if ends.shape[1] % 2:
                raise FormatError(f"{path}: a table of segments needs an even number of columns, not {ends.shape[1]}")
            return ends.reshape(len(ends), 2, ends.shape[1] // 2)
    return read(path)
