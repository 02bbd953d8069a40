"""Volumes: of a heap, between two surveys, and within a mesh."""
