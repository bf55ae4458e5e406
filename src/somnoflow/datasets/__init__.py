"""How cohorts are laid out. A new dataset is one module and one line of `catalogue.DATASETS`."""
