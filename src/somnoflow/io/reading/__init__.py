"""One recording from its files, whatever their formats. Start at `assembly`."""
