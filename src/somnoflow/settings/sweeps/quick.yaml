# A first look.
models: [lda]
