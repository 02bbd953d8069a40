"""Spanning trees, cone graphs, spanners, and distances within and between clouds."""
