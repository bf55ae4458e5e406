"""WFDB records and their annotation files, through the wfdb package."""
