"""Text files as people save them, whatever they hold.

- `decoding`: encodings, compression and lines. `workbook` gives Excel's sheets as text.
- `head`: a file's first lines, by which its format is recognised.
- `cells`: delimiters, and what a cell holds.
- `json_file`: small JSON files.
- `spreadsheet`: writing CSV that is safe to open in a spreadsheet.
"""
