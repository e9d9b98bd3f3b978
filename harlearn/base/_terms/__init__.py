"""What models regress on, and least squares. No model is known here."""
