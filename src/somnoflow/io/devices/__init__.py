"""The layouts of particular devices and programs, a file for each maker."""
