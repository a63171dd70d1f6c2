"""Reverse-reachable sets, forward cascades, confidence bounds, and where blocks run."""
