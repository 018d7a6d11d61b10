"""From the peaks of a search to its sources, one step a file. Read `prewhitening.py` first."""
