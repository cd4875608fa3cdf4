# The paper's study with wider noise, more partitions, and flips taken apart from Gaussian noise.
results: results-extended

synthetic:
  sigmas: [1e-6, 1e-5, 1e-4, 0.001, 0.01, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2]

real:
  sigmas: [0, 1e-6, 1e-5, 1e-4, 0.001, 0.01, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 1]
  flip_probabilities: [0, 0.02, 0.05, 0.1, 0.2]
  partitions: 20
