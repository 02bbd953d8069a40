"""The Extra Bytes record, which describes the fields after the standard ones.

laspy reads only the first such record, forgets the no-data values when a field is added, and gets the minima
and maxima wrong. So the descriptions are carried and brought up to date here.
"""

import copy
from typing import Any

import laspy
import numpy as np
from laspy.vlrs.known import ExtraBytesStruct, ExtraBytesVlr

from pcloud.base.arrays import Array
from pcloud.core.column_names import simplified, unique_name

_NO_DATA, _MIN, _MAX = 1, 2, 4
_MIN_AT, _MAX_AT, _NO_DATA_AT = 64, 88, 40
_TRIPLES = ("normal", "normals", "normalxyz", "normalsxyz", "nxyz", "normalvector", "surfacenormal", "surfacenormals")


def merge_records(header: Any) -> None:
    """Give the fields of all records to the point format, and leave one record that describes them all."""
    lists = [header.vlrs, header.evlrs or []]
    found = [record for records in lists for record in records if isinstance(record, ExtraBytesVlr)]
    fields = header.point_format
    later = found[1:] if header.vlrs.get("ExtraBytesVlr") else found
    if not later or fields.dimensions[-1].description != "Un-registered ExtraBytes":
        return
    spare = fields.dimensions[-1].num_elements
    structs = [struct for record in later for struct in record.extra_bytes_structs]
    if (spare := spare - sum(struct.dtype().itemsize for struct in structs)) < 0:
        return
    rest = fields.dimensions.pop()
    for record in later:
        for struct in record.extra_bytes_structs:
            name = struct.format_name()
            struct.name = (
                unique_name(name[:28], fields.dimension_names) if name in fields.dimension_names else name
            ).encode()
        for field in record.type_of_extra_dims():
            fields.add_extra_dimension(field)
    fields.dimensions += [rest._replace(num_bits=8 * spare, num_elements=spare)] * bool(spare)
    merged = copy.copy(found[0])
    merged.extra_bytes_structs = [struct for record in found for struct in record.extra_bytes_structs]
    for records in lists:
        records[:] = [record for record in records if not isinstance(record, ExtraBytesVlr)]
    header.vlrs.append(merged)


def restore_descriptions(header: Any, original: Any, kept: set[str]) -> None:
    """Put back what the original header said of the fields that are still as they were."""
    before = {
        one.format_name(): one for record in original.vlrs.get("ExtraBytesVlr") for one in record.extra_bytes_structs
    }
    for record in header.vlrs.get("ExtraBytesVlr"):
        record.extra_bytes_structs = [
            ExtraBytesStruct.from_buffer_copy(before[name])
            if (name := one.format_name()) in kept & before.keys()
            else one
            for one in record.extra_bytes_structs
        ]


def normal_triple(point_format: Any) -> Any:
    """The field that holds all three components of a normal, or None."""
    fields = (
        one for one in point_format.extra_dimensions if one.num_elements == 3 and simplified(one.name) in _TRIPLES
    )
    return next((one for one in fields if one.is_scaled or one.dtype.base.kind != "u"), None)


def triple_unit(field: Any) -> int:
    """Whole numbers without a scale span their type's range."""
    return 1 if field.is_scaled or field.dtype.base.kind == "f" else int(np.iinfo(field.dtype.base).max)


class Ranges:
    """The least and greatest raw value of each field, over all the blocks of a file."""

    def __init__(self, header: Any) -> None:
        """Replaces the header's record by one that laspy does not know, and so leaves alone."""
        self._structs: list[Any] = []
        self._found: dict[tuple[int, int], tuple[Any, Any]] = {}
        for place, record in enumerate(header.vlrs):
            if isinstance(record, ExtraBytesVlr) and not self._structs:
                self._structs, self._place = record.extra_bytes_structs, place
                header.vlrs[place] = laspy.VLR("LASF_Spec", 4, record.description, record.record_data_bytes())

    def add(self, records: Array) -> None:
        for number, struct in enumerate(self._structs):
            if not struct.data_type or struct.format_name() not in (records.dtype.names or ()):
                continue
            blanks = np.frombuffer(bytes(struct), _wide_type(struct), 3, _NO_DATA_AT)
            for part, values in enumerate(np.atleast_2d(records[struct.format_name()].T)):
                is_blank = values != values
                if struct.options & _NO_DATA:
                    with np.errstate(over="ignore"):
                        is_blank |= values == blanks[part].astype(values.dtype)
                known = np.append(values[~is_blank], np.array(self._found.get((number, part), ()), values.dtype))
                if len(known):
                    self._found[number, part] = known.min(), known.max()

    def declare(self, header: Any) -> None:
        """A field without any value declares no range."""
        descriptions = []
        for number, struct in enumerate(self._structs):
            raw = bytearray(bytes(struct))
            ends = [self._found.get((number, part)) for part in range(struct.num_elements() if struct.data_type else 0)]
            if None in ends:
                raw[3] &= ~(_MIN | _MAX)
            elif ends:
                for flag, at, values in zip((_MIN, _MAX), (_MIN_AT, _MAX_AT), zip(*ends, strict=True), strict=True):
                    if struct.options & flag:
                        raw[at : at + 8 * len(ends)] = np.array(values, _wide_type(struct)).tobytes()
            descriptions.append(raw)
        if descriptions:
            header.vlrs[self._place].record_data = b"".join(descriptions)


def widen_ranges(descriptions: list[bytes]) -> bytes:
    """One field's description for all the files whose own are given."""
    struct, raw = ExtraBytesStruct.from_buffer_copy(descriptions[0]), bytearray(descriptions[0])
    for flag, at, pick in ((_MIN, _MIN_AT, np.min), (_MAX, _MAX_AT, np.max)) if struct.data_type else ():
        if ends := [np.frombuffer(one, _wide_type(struct), 3, at) for one in descriptions if one[3] & flag]:
            raw[at : at + 24], raw[3] = pick(ends, axis=0).tobytes(), raw[3] | flag
    return bytes(raw)


def _wide_type(struct: Any) -> str:
    return f"<{struct.dtype().base.kind}8"
