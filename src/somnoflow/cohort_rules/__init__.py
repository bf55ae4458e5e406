"""Which recordings and epochs belong in a cohort."""
