"""Normals, their orientation, and dimension."""
