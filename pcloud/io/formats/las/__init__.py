"""LAS, LAZ and COPC, through laspy. The header travels in the metadata, with all its records."""

from collections.abc import Iterator
from typing import Any

from pcloud.io.losses import Meaning


def _parts_of(header: Any) -> Iterator[str]:
    from pcloud.io.formats.las.extra_bytes import no_data_values

    yield "the LAS header with its scale, coordinate system and other records"
    for name, blank in no_data_values(header).items():
        if blank.dtype.kind != "f" and not header.point_format.dimension_by_name(name).is_scaled:
            yield f"the mark that {blank[0]} in {name!r} means no data"


METADATA: dict[str, Meaning] = {
    "las_header": _parts_of,
    "las_integers": None,
    "las_extra_bytes": None,
    "las_waveform_file": None,
}
