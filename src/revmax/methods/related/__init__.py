"""The default method where some ads are related. docs/proofs.md has its steps and its proof."""
