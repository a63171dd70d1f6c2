"""Influence maximization: the k users who together reach most. docs/proofs.md has its bounds."""
