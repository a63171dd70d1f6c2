"""Learning topic-aware influence probabilities from a log of who acted on what, and when."""
