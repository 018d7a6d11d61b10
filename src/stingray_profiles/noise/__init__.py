"""One class for each noise model: what the power of pure noise is taken to be. Read `models.py` first."""
