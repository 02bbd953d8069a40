"""One module for each format, or a package with a ``reader`` and a ``writer``.

- ``blocks(path, selection, size)`` yields the points, block by block. It accounts for all of the file: a part is
  understood, or carried in the metadata, or else it yields an ``Unread`` that names it.
- ``has_ranges(path)``, if there is one, says whether ``blocks`` takes ``rows``, a slice, for this file.
- ``write(stream, cloud, losses)`` tells ``losses`` what it keeps. All else counts as lost.
- ``METADATA`` says, for each entry that the format adds, how to name it when another format loses it.
  The entry's type says what becomes of it in some of the rows; see ``core/subset.py``.
"""
