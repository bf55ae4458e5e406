"""The layouts of known datasets. A new one is one module here and one line in `registry`."""
