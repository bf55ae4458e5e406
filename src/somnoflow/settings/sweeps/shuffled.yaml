# A control: with each night's stages shuffled, kappa should be about 0.
shuffle_stages: true
inner_folds: 0
