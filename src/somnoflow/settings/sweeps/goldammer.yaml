# The generalized models of Goldammer et al. The paper used the detectors afonso and respdetect,
# and ingested with the rules apnea-or-cvd and irregular-beats.
tasks: [stages4]
rules: [trim]
protocol: leave-one-person-out
models:
  - {model: goldammer-forest, reference: Section III, paper_kappa: {stages4: 0.46}}
  - {model: knn, reference: Section III, paper_kappa: {stages4: 0.35}}
  - {model: knn, grid: {k: [1, 5, 50, 100]}}
