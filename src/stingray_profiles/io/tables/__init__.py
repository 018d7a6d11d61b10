"""Survey photometry, and any other table.

Read `formats.py` first: it opens a file as a `Sheet`, which `photometry.py` then interprets.
"""
