"""The ground of an outdoor scan, and heights above it."""
