"""Signed distances from a scan to a reference: a mesh, or the local surface of a cloud."""
