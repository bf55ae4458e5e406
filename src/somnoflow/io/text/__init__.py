"""Text files as people save them, whatever they hold. Start at `decoding`."""
