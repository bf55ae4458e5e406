"""How cohorts are laid out. A new dataset is one module here and one line in `registry.py`."""
