"""Curves, surfaces and solids, told apart point by point."""
