# The paper's study. config/README.md explains every key.
results: results
seed: 0
metrics: [ie@0.1, ie@0.3, ie@0.5, ie@0.7, ie@0.9, f1, accuracy]

pvf:
  replicas: 7
  sets: 100
  aggregate: q25
  flip_probability: 0.1
  ordinal_decay: 0.1

synthetic:
  sizes: [50, 100]
  separations: [0.1, 0.3, 0.5, 0.7, 0.9, 1.1, 1.3, 1.5, 1.7, 1.9, 2.1, 2.3, 2.5, 2.7, 2.9]
  sigmas: [1e-6, 1e-5, 1e-4, 0.001, 0.01, 0.1]
  repetitions: 5000
  engine: batched

real:
  sigmas: [1e-6, 1e-5, 1e-4, 0.001, 0.01, 0.1, 0.2, 0.3, 0.4, 0.5]
  partitions: 1
  subset_size: 100
  folds: 5
  pool: trees
  datasets:
    breast: {builtin: breast}
    cervical: {builtin: cervical}
    # mine: {path: cohort.xlsx, target: outcome, positive: "yes", nominal: [sex], ordinal: {stage: [I, II, III]}}

figures:
  formats: [png, pdf]
  dpi: 150
