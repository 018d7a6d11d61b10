"""The OGIP files of X-ray and gamma-ray missions. Read `events.py` first."""
