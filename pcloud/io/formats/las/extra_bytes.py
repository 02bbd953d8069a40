"""The Extra Bytes record, which describes the fields after the standard ones.

laspy reads only the first such record, misreads some undocumented fields, forgets the no-data values when a field is
added, and gets the minima and maxima wrong. So the descriptions are read, carried and brought up to date here.
"""

import copy
from typing import Any

import laspy
import numpy as np
from laspy.vlrs.known import ExtraBytesStruct, ExtraBytesVlr

from pcloud.base.arrays import Array
from pcloud.base.errors import FormatError
from pcloud.core.column_names import simplified, unique_name
from pcloud.io.encodings import decode
from pcloud.io.formats.las.layout import EXTRA_BYTES

_NO_DATA, _MIN, _MAX = 1, 2, 4
_MIN_AT, _MAX_AT, _NO_DATA_AT = 64, 88, 40
_NAME, _STRUCT_BYTES = slice(4, 36), 192
#: laspy takes the length of a longer undocumented field for flags.
_LONGEST_UNDOCUMENTED = 7
_TRIPLES = ("normal", "normals", "normalxyz", "normalsxyz", "nxyz", "normalvector", "surfacenormal", "surfacenormals")


def is_description(record: Any) -> bool:
    return (record.user_id.encode(), record.record_id) == EXTRA_BYTES


def add_fields(header: Any) -> None:
    """Give the fields of all records that fit to the point format, and leave one record that describes them all."""
    fields, merged = header.point_format, ExtraBytesVlr()
    if not fields.num_extra_bytes:
        return
    spare, rest, header.stored_names = fields.num_extra_bytes, fields.dimensions.pop(), {}
    for records in (header.vlrs, header.evlrs or []):
        for record in list(filter(is_description, records)):
            content = record.record_data
            structs = [
                ExtraBytesStruct.from_buffer_copy(content, at)
                for at in range(0, len(content) - _STRUCT_BYTES + 1, _STRUCT_BYTES)
            ]
            if (size := sum(struct.dtype().itemsize for struct in structs)) > spare:
                if not header.stored_names:
                    raise FormatError(
                        f"the file is damaged: its extra fields take {size} bytes, but points have {spare}"
                    )
                continue
            place, spare = next(at for at, one in enumerate(records) if one is record), spare - size
            del records[place]
            if not any(one is merged for one in header.vlrs):
                merged._description, merged.verbatim = record.description, record.verbatim
                header.vlrs.insert(place if records is header.vlrs else len(header.vlrs), merged)
            for struct in structs:
                _add_field(header, struct)
            merged.extra_bytes_structs += structs
    if spare:
        name = unique_name(rest.name, fields.dimension_names)
        fields.dimensions.append(rest._replace(name=name, num_bits=8 * spare, num_elements=spare))


def _add_field(header: Any, struct: Any) -> None:
    """Under a name that no other field has. The file's own is put back on writing."""
    fields, name = header.point_format, decode(struct.name).encode()[:32].decode(errors="ignore")
    taken = [*fields.dimension_names, *fields.dtype().names, *"xyz", ""]
    name = unique_name(name.encode()[:28].decode(errors="ignore") or "unnamed", taken) if name in taken else name
    header.stored_names[name], struct.name = bytes(struct)[_NAME], name.encode()
    scales = offsets = None
    if struct.data_type and (struct.scale is not None or struct.offset is not None):
        count = struct.num_elements()
        scales, offsets = np.array(struct.scale or [1.0] * count), np.array(struct.offset or [0.0] * count)
    description = struct.description.decode("ascii", "ignore")
    fields.add_extra_dimension(laspy.ExtraBytesParams(name, struct.dtype(), description, offsets, scales))


def no_data_values(header: Any) -> dict[str, Array]:
    """The raw ones, by the name of the field."""
    structs = (one for record in header.vlrs.get("ExtraBytesVlr") for one in record.extra_bytes_structs)
    with np.errstate(over="ignore"):
        return {one.format_name(): one.no_data for one in structs if one.data_type and one.options & _NO_DATA}


def restore_descriptions(header: Any, original: Any, kept: set[str]) -> None:
    """Put back what the original header said of the fields that are still as they were, and where it said it."""
    for old in original.vlrs.get("ExtraBytesVlr"):
        before, place = (
            {one.format_name(): one for one in old.extra_bytes_structs},
            original.vlrs.index("ExtraBytesVlr"),
        )
        for new in header.vlrs.extract("ExtraBytesVlr"):
            record = copy.copy(old)
            record.extra_bytes_structs = [
                ExtraBytesStruct.from_buffer_copy(before[name])
                if (name := one.format_name()) in kept & before.keys()
                else one
                for one in new.extra_bytes_structs
            ]
            header.vlrs.insert(place, record)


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
        self._names = getattr(header, "stored_names", {})
        self._found: dict[tuple[int, int], tuple[Any, Any]] = {}
        for place, record in enumerate(header.vlrs):
            if isinstance(record, ExtraBytesVlr) and not self._structs:
                self._structs = [part for one in record.extra_bytes_structs for part in self._parts(one, header)]
                content, self._place = b"".join(map(bytes, self._structs)), place
                header.vlrs[place] = laspy.VLR("LASF_Spec", 4, record.description, content)
                header.vlrs[place].verbatim = getattr(record, "verbatim", None)

    def _parts(self, struct: Any, header: Any) -> list[Any]:
        """Bytes that the file did not describe have to be, once a field follows them."""
        if struct.data_type or (name := struct.format_name()) in self._names:
            return [struct]
        size = header.point_format.dimension_by_name(name).num_elements
        sizes = np.diff([*range(0, size, _LONGEST_UNDOCUMENTED), size]).tolist()
        names = [name, *(f"{name[:27]}_{number + 2}" for number in range(len(sizes) - 1))]
        return [ExtraBytesStruct(one.encode(), (0, count)) for one, count in zip(names, sizes, strict=True)]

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
            raw[_NAME] = self._names.get(struct.format_name(), raw[_NAME])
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
