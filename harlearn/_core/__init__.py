"""Input, optimisers, saved state and small helpers. No model is known here."""
