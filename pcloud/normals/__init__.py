"""Normals without a sign."""
