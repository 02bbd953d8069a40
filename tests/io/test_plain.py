from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pcloud.io.cells.numbers import DECIMAL, OTHER, Dialect, split_compiled
from pcloud.io.cells.plain import split_plain

WORDS = st.one_of(
    st.floats(allow_nan=False, allow_infinity=False).map(repr),
    st.floats(-1e6, 1e6).map("{:.4f}".format),
    st.integers(-(10**15), 10**15).map(str),
    st.sampled_from(["+1", "-0", ".5", "5.", "1E3", "-00.5"]),
)


@given(st.lists(st.tuples(WORDS, st.sampled_from([" ", "\t ", "\n", "\r\n", " \n\n ", "\r"])), max_size=30))
def test_both_readers_of_numbers_agree(parts):
    text = (" " + "".join(map("".join, parts)) + "\n").encode()
    cells, plain = split_compiled(text, Dialect()), split_plain(text)
    if plain is None:
        assert b"1000000000000000" in text
        return
    values, is_decimal, spans, bounds = plain
    is_sure = cells.kinds != OTHER  # Python reads the rest in either case.
    assert values[is_sure].tobytes() == cells.values[is_sure].tobytes()
    assert_array_equal(is_decimal[is_sure], cells.kinds[is_sure] == DECIMAL)
    assert_array_equal(spans, cells.spans)
    assert_array_equal(bounds, cells.bounds)


def test_anything_unusual_is_left_to_the_compiled_reader():
    for word in (b"007", b"1234567890123456", b"1e999", b"1-2", b"-", b"e", b"1,5", b"nan", b"#"):
        assert split_plain(b"1 " + word + b"\n") is None
