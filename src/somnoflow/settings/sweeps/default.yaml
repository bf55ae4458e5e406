# Our stager beside three plain classifiers, on wake, NREM and REM, in 8 folds by person.
