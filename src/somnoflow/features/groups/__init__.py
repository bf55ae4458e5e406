"""The feature groups, a module for each. `features/catalogue.py` lists them."""
