"""The side that each normal faces."""
