"""Samples of any model's reverse sets and cascades, stored or counted."""
