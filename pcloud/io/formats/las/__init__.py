"""LAS, LAZ and COPC, through laspy. The header travels in the metadata, with all its records."""

from pcloud.io.losses import Meaning

METADATA: dict[str, Meaning] = {
    "las_header": "the LAS header with its scale, coordinate system and other records",
    "las_integers": None,
    "las_waveform_file": None,
}
