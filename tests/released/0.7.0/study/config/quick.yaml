# Every rule on a tiny grid, with no download: to check an installation, not to draw conclusions.
results: results-quick

synthetic:
  sizes: [50]
  separations: [0.5, 2.5]
  sigmas: [0.01, 0.1]
  repetitions: 200

real:
  sigmas: [0.01, 0.3]
  max_subsets: 3
  datasets:
    cervical: null

figures:
  formats: [png]
