"""Bringing scans into one frame, with no starting pose, and into one cloud."""
