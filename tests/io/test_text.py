import csv

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import pcloud
from pcloud import FormatError, PcloudWarning
from tests.io.samples import read_bytes

POINTS = np.array([[1.5, 2.25, -3.0], [4.0, 5.5, 6.125], [7.75, -8.0, 900.5]])


def table(pattern="{} {} {}", top="", end="\n", decimal="."):
    rows = (pattern.format(*(str(v).replace(".", decimal) for v in row), n=n + 1) for n, row in enumerate(POINTS))
    return top + end.join(rows) + end


VARIANTS = {
    "spaces": table("  {}   {} {} "),
    "commas": table("{}, {}, {}"),
    "tabs": table("{}\t{}\t{}"),
    "decimal commas and semicolons": table("{};{};{}", decimal=","),
    "decimal commas and spaces": table(decimal=","),
    "quoted decimal commas": table('"{}","{}","{}"', decimal=","),
    "trailing delimiter": table("{},{},{},"),
    "no last line break": table()[:-1],
    "crlf": table(end="\r\n"),
    "cr": table(end="\r"),
    "blank and comment lines": table(top="# made by hand\n\n", end="\n\n// note\n"),
    "title": table(top="Survey 2024 of plot 7\n"),
    "count line": table(top="3\n"),
    "byte-order mark": table("{},{},{}", "X,Y,Z\n").encode("utf-8-sig"),
    "utf-16": table("{}\t{}\t{}", "x\ty\tz\n").encode("utf-16"),
    "utf-16 without a mark": table().encode("utf-16-be"),
    "code page": table("{};{};{}", "Rechtswert;Hochwert;Höhe\n").encode("cp1252"),
    "quoted header in another order": table("{2},{0},{1}", '"Z","x","Y"\n'),
    "cloudcompare": table("{},{},{}", "//X,Y,Z\n3\n"),
    "survey names": table("{n},{1},{0},{2}", "Point,Northing (m),Easting (m),Elevation (m)\n"),
    "named ids": table("P{n} {} {} {}"),
    "text column": table('{},{},{},"tree, old"'),
    "free text": table("{} {} {} edge of road"),
    "empty cells": table("{},{},{},", "x,y,z,code\n"),
    "units row": table("{},{},{}", "x,y,z\n-,-,-\n"),
    "comments like cells": table(end="\n#Note\n#NEXT PART\n"),
    "a comma after the height": table("{} {} {},"),
    "a semicolon after the height": table("{} {} {};"),
    "an unusual height": table("{},{},{}", "Easting,Northing,Ortho Ht\n"),
    "ids under a comment": table("1{n}5 {} {} {} kerb", "# X Y Z Code\n"),
    "row names": table("{n},{},{},{}", ",x,y,z\n"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_text_as_it_is_saved_gives_the_clean_points(tmp_path, name):
    assert_array_equal(read_bytes(tmp_path, "a.txt", VARIANTS[name]).points, POINTS)


def test_numbers_are_rounded_correctly(tmp_path, rng):
    values = rng.normal(size=9000) * 10.0 ** rng.integers(-120, 120, 9000)
    words = [style % value for value, style in zip(values, ["%.17g", "%.9e", "%.25g"] * 3000, strict=True)]
    text = "\n".join(" ".join(words[start : start + 3]) for start in range(0, 9000, 3))
    assert read_bytes(tmp_path, "a.xyz", text).points.ravel().tolist() == [float(word) for word in words]


def test_other_columns_keep_their_names_and_kinds(tmp_path):
    cloud = read_bytes(
        tmp_path, "a.csv", 'x,y,id,code,note,heat\n1,2,9007199254740993,007,"a ""b""",\n3,,2,010,c,1.5\n', columns="x,y"
    )
    assert_array_equal(cloud.points, [[1, 2], [3, np.nan]])
    assert cloud.attributes["id"].tolist() == [9007199254740993, 2]
    assert cloud.attributes["code"].tolist() == ["007", "010"]
    assert cloud.attributes["note"].tolist() == ['a "b"', "c"]
    assert_array_equal(cloud.attributes["heat"], [np.nan, 1.5])


def test_unnamed_normals_and_colours_show_by_their_values(tmp_path):
    cloud = read_bytes(tmp_path, "a.xyz", table("{} {} {} 10 20 30 0 0.6 0.8"))
    assert (cloud.colors[0].tolist(), cloud.normals[0].tolist()) == ([10, 20, 30], [0, 0.6, 0.8])


def test_what_is_ambiguous_is_settled_by_columns(tmp_path):
    for text, columns in (
        (table("{n} {} {} {}"), "1,2,3"),
        (table("{n} {} {} {}"), "id,x,y,z"),
        (table(top="a b c\n"), "a,b,c"),
    ):
        with pytest.raises(FormatError, match="columns= or --columns"):
            read_bytes(tmp_path, "a.txt", text)
        assert_array_equal(read_bytes(tmp_path, "a.txt", text, columns=columns).points, POINTS)


def test_many_columns_of_features(tmp_path, rng):
    features = rng.random((20, 40))
    text = "\n".join(",".join(map(repr, row)) for row in features.tolist())
    assert len(read_bytes(tmp_path, "a.csv", text).attributes) == 37
    assert_array_equal(read_bytes(tmp_path, "a.csv", text, columns="all").points, features)


@pytest.mark.parametrize("bad", ["1 2", "1 2 3 4", "1 two 3"])
@pytest.mark.parametrize("before", [2, 200_000])
def test_a_bad_line_is_reported_by_its_number(tmp_path, bad, before):
    with pytest.raises(FormatError, match=f"line {before + 3}:"):
        read_bytes(tmp_path, "a.xyz", "# note\r\n\r\n" + "1.5 2 3\r\n" * before + bad + "\r\n" + "4.5 5 6\r\n" * 5)


def test_pts_has_a_count_before_each_scan(tmp_path):
    text = "1\n1 2 3 -100 9 8 7\n2\n4 5 6 5 1 1 1\n7 8 9 6 2 2 2\n"
    cloud = read_bytes(tmp_path, "a.pts", text)
    assert (cloud.attributes["intensity"].tolist(), cloud.colors[0].tolist()) == ([-100, 5, 6], [9, 8, 7])
    with pytest.raises(FormatError, match="promises 4 points"):
        read_bytes(tmp_path, "a.pts", text.replace("\n2\n", "\n3\n"))


@pytest.mark.parametrize("text", ["1,2,3\n#DIV/0!,2,3\n4,5,6\n", "a,1,2,3\nTotal,1,2,3\n"])
def test_what_a_spreadsheet_adds_is_not_taken_for_a_comment_or_a_point(tmp_path, text):
    with pytest.raises(FormatError, match="line 2"):
        read_bytes(tmp_path, "a.csv", text)


@pytest.mark.parametrize(
    "text",
    [table("{},{},{}", "x,y,depth\n"), table("{},{},{} feet", "x,y,depth\n"), table("{} {} {}m"), table("{} {} {}* 7")],
)
def test_a_height_is_never_dropped_in_silence(tmp_path, text):
    with pytest.raises((FormatError, PcloudWarning), match=r"2 dimensions, with 'depth'|line 1: .* is not a number"):
        read_bytes(tmp_path, "a.txt", text)


@pytest.mark.parametrize(
    "text",
    [
        "7 1.5 2.5 3.5\n7 2.5 3.5 4.5\n9 3.5 4.5 5.5\n",
        "1 10 20 30\n2 15 21 31\n2 11 26 32\n3 19 22 30\n4 12 25 33\n",
        "1,500.1,600.2\n2,500.4,600.1\n2,500.9,600.7\n3,501.1,600.3\n4,502.1,600.5\n",
        "101,500123,600123,30123\n105,500223,600133,30124\n110,500323,600143,30125\n",
        "# Nr RW HW H\n7 10 20 30\n",
        "".join(f"{n}.000 {n / 7} {n / 9} 1.5\n" for n in range(5)),
        "".join(f"{n} {n / 7} {n / 9} kerb\n" for n in range(1, 6)),
    ],
)
def test_point_numbers_never_become_x(tmp_path, text):
    with pytest.raises(FormatError, match="point numbers"):
        read_bytes(tmp_path, "a.txt", text)


def test_a_raster_is_not_taken_for_numbered_points(tmp_path):
    text = "".join(f"{x} {y} {x / 7} 9\n" for y in range(3) for x in range(9))
    assert read_bytes(tmp_path, "a.txt", text).points[10].tolist() == [1, 1, 1 / 7]
    text = "".join(f"{x} {y / 2} 0.3 9\n" for x in range(3) for y in range(9))
    assert read_bytes(tmp_path, "a.txt", text).points[10].tolist() == [1, 0.5, 0.3]


def test_a_row_that_does_not_fit_the_header_is_the_one_reported(tmp_path):
    with pytest.raises(FormatError, match=r"line 2: expected 3 values.* found 4"):
        read_bytes(tmp_path, "a.txt", "X,Y,Z\n1.5,2.5,3.5,27\n1.5,2.5,3.5\n2.5,2.5,3.5\n")


@pytest.mark.parametrize(("name", "delimiter"), [("a.csv", ","), ("a.tsv", "\t")])
def test_formulas_stay_text_and_read_back_unchanged(tmp_path, name, delimiter):
    words = ["=1+1", "+a", "-5", "@SUM(A1)", "\t=x", " =x", "'=y", "'plain", "a=b"]
    pcloud.write(tmp_path / name, pcloud.PointCloud(np.ones((9, 3)), attributes={"=cmd()": words, "'-b": words}))
    with (tmp_path / name).open(newline="") as stream:
        assert not [
            cell for row in csv.reader(stream, delimiter=delimiter) for cell in row if cell.lstrip()[0] in "=+-@"
        ]
    assert {key: one.tolist() for key, one in pcloud.read(tmp_path / name).attributes.items()} == {
        "=cmd()": words,
        "'-b": words,
    }


@pytest.mark.parametrize("names", ["Antenna height,Ellipsoidal height", "Height RMS,Ortho Height"])
def test_the_height_of_something_else_is_not_z(tmp_path, names):
    assert_array_equal(read_bytes(tmp_path, "a.csv", table("{},{},1.8,{}", f"E,N,{names}\n")).points, POINTS)
