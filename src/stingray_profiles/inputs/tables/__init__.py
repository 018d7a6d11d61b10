"""What the columns of a table mean, whether it was read from a file or given in memory. Read `meaning.py` first."""
