# Yang (2015), sections 4.1 and 4.3. The thesis used annotated beats.
tasks: [wake]
rules: [movement-as-wake]
protocol: nights
nights_out: 3
inner_folds: 0
models:
  - {model: park, reference: Table 4.3, paper_kappa: {wake: 0.06}}
  - {model: rmssd-threshold, reference: Table 4.11, paper_kappa: {wake: 0.28}}
  - {model: hf-threshold, reference: Table 4.12, paper_kappa: {wake: 0.25}}
  - {model: lfcc-threshold, reference: Table 4.13}
  - {model: svm, features: [thesis-hrv], reference: Table 4.14, paper_kappa: {wake: 0.28}}
  - model: svm
    features: [thesis-hrv]
    transforms: [minmax]
    reference: Table 4.14
    paper_kappa: {wake: 0.28}
  - model: svm
    features: [thesis-lfcc-ecg]
    transforms: ["rlowess:10"]
    reference: Table 4.15
    paper_kappa: {wake: 0.34}
  - model: svm
    features: [thesis-hrv, thesis-lfcc-ecg]
    transforms: ["rlowess:10"]
    reference: Table 4.16
    paper_kappa: {wake: 0.41}
  - model: svm
    grid: {threshold: [training, test]}
    features: [thesis-hrv, thesis-lfcc-ecg]
    transforms: ["rlowess:10"]
    reference: Table 4.17
    paper_kappa: {wake: 0.43}
  - model: svm-or-lfcc
    grid: {threshold: [training, test]}
    reference: Table 4.18
    paper_kappa: {wake: 0.44}
  - model: svm
    features: [lfcc_ecg_mean*]
    protocol: within-night
    reference: Table 4.20
    paper_kappa: {wake: 0.57}
