"""Kernels, diameter, width, boxes and balls, and their streaming forms."""
