# Fonseca et al. (2017). The paper used the beat detector hamilton. It chose each threshold on the
# test results, as the last candidate does. Its figures are for all of its subjects.
tasks: [n3, nrem, rem, wake]
folds: 10
inner_folds: 0
models:
  - {model: bayesian-ld, tasks: [n3, nrem, rem, wake, stages3, stages4]}
  - {model: hmm, tasks: [n3, nrem, rem, wake, stages3, stages4]}
  - model: crf
    tasks: [n3, nrem, rem, wake, stages3, stages4]
    reference: Table V
    paper_kappa: &table_v {n3: 0.41, nrem: 0.55, rem: 0.51, wake: 0.51}
  - {model: crf, parameters: {threshold: test}, reference: Table V, paper_kappa: *table_v}
