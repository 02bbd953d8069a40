"""Writing LAS and LAZ."""

import copy
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

import laspy
import numpy as np

from pcloud.base.errors import FormatError
from pcloud.core.cloud import PointCloud
from pcloud.io.formats.las.extra_bytes import Ranges
from pcloud.io.formats.las.layout import LATE_RECORD_BYTES
from pcloud.io.formats.las.records import to_records
from pcloud.io.formats.las.verbatim import restore_contents, restore_heads
from pcloud.io.losses import Losses

_WAVEFORMS = ("LASF_Spec", 65535)


def write(stream: IO[bytes], cloud: PointCloud, losses: Losses, *, target: Path, compress: bool = False) -> None:
    note_waveform_file(cloud, target, losses)
    header, records = to_records(cloud, losses)
    write_records(stream, header, [records], compress, losses)


def note_waveform_file(cloud: PointCloud, target: Path, losses: Losses) -> None:
    """Waveforms in a file of their own are found by the name of the LAS file."""
    source, wanted = cloud.metadata.get("las_waveform_file"), target.resolve().with_suffix(".wdp")
    if source is not None and source != wanted:
        losses.add(f"the waveforms, until {source} is copied to {wanted.name} beside it")


def write_records(stream: IO[bytes], header: Any, blocks: Iterable[Any], compress: bool, losses: Losses) -> None:
    header, channels = copy.deepcopy(header), set[int]()
    if compress and header.point_format.id in (4, 5):
        losses.mention(
            "LASzip cannot read point formats 4 and 5 as lazrs compresses them; for other programs, write LAS"
        )
    restore_contents(header)
    ranges = Ranges(header)
    with laspy.LasWriter(stream, header, do_compress=compress, closefd=False) as writer:
        for records in blocks:
            if compress and header.point_format.id in (9, 10):
                channels.update(np.unique(records["scanner_channel"]).tolist())
                if len(channels) > 1:
                    raise FormatError("lazrs would garble the waveform fields of several scanner channels; write LAS")
            ranges.add(records.array)
            writer.write_points(records)
        ranges.declare(writer.header)
        if header.evlrs:
            writer.write_evlrs(header.evlrs)
        _point_at_waveforms(writer.header, header.evlrs or [])
    restore_heads(stream, writer.header)


def _point_at_waveforms(header: Any, late_records: Iterable[Any]) -> None:
    header.start_of_waveform_data_packet_record, place = 0, header.start_of_first_evlr
    for record in late_records:
        if (record.user_id, record.record_id) == _WAVEFORMS:
            header.start_of_waveform_data_packet_record = place
            return
        place += LATE_RECORD_BYTES + len(record.record_data_bytes())
    header.global_encoding.waveform_data_packets_internal = False
