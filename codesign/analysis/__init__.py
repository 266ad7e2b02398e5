"""Stability, cost and delay margins of a given loop."""
