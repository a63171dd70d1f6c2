"""From samples to figures: confidence bounds, the ledger of δ, scoring, cutting, pricing."""
