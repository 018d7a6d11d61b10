"""Our own files of profiles and periodograms. Read `schema.py` first; `files.py` puts it in FITS or ECSV."""
