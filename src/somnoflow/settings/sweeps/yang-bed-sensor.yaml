# Yang (2015), sections 4.1, 4.2 and 5.1. Its nights were all one person's, so every experiment
# that trains is optimistic here, as it was there.
tasks: [rem]
rules: [lone-epochs, unsettled-epochs, early-rem]
protocol: mixed-nights
folds: 10
inner_folds: 0
models:
  - {model: park, protocol: people, reference: "Table 4.2, without wake", paper_kappa: {rem: 0.02}}
  - {model: bed-sensor-rules, protocol: people, tasks: [stages3], reference: Section 5.1}
  - model: svm
    features: [thesis-lfcc-bcg]
    protocol: pooled-epochs
    reference: Table 4.5
    paper_kappa: {rem: 0.49}
  - model: svm
    features: [thesis-lfcc-bcg]
    transforms: ["rlowess:5"]
    protocol: pooled-epochs
    tasks: [rem, stages3]
    reference: Tables 4.6 and 4.8
    paper_kappa: {rem: 0.78, stages3: 0.70}
  - model: svm
    features: [thesis-hrv, thesis-rv]
    transforms: ["rlowess:5"]
    protocol: pooled-epochs
    reference: Table 4.7
    paper_kappa: {rem: 0.64}
  - model: svm
    features: [thesis-hrv, thesis-rv]
    tasks: [rem, wake-or-rem]
    reference: Tables 4.9 and 4.10
    paper_kappa: {rem: 0.09, wake-or-rem: -0.01}
