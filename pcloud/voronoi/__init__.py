"""Voronoi diagrams of several kinds, each as its paper builds it."""

from pcloud.voronoi.discrete import discrete_upper_envelope, discrete_voronoi

__all__ = ["discrete_upper_envelope", "discrete_voronoi"]
