"""WFDB records and their annotation files."""
