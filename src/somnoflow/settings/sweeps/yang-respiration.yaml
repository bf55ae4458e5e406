# Yang et al. (2016), and the thesis's section 4.4. The paper used the breath detector
# local-maxima, and ingested with the rule noisy-respiration.
tasks: [wake-or-rem]
rules: [movement-as-wake, sleep-window]
inner_folds: 0
models:
  - model: two-layer-respiration
    parameters: {join_epochs: 0, starts_awake: false}
    reference: Table 4.22
    paper_kappa: {wake-or-rem: 0.22}
  - model: two-layer-respiration
    tasks: [wake-or-rem, stages3]
    reference: Tables 4.23 and 4.24
    paper_kappa: {wake-or-rem: 0.49, stages3: 0.49}
