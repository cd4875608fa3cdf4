# How much do the settings that the paper fixes matter? Each is varied alone, with all others at the paper's values.
results: results-settings
metrics: [ie@0.1, f1]

synthetic:
  separations: [0.5, 1.5, 2.5] # one in each of the paper's bands
  sigmas: [0.01, 0.1]

real:
  sigmas: [0.01, 0.3]

vary:
  pvf.replicas: [1, 7, 20, 50] # k
  pvf.sets: [1, 10, 100, 1000] # M
  pvf.aggregate: [min, q25, median, mean]
  synthetic.perturb: {signal: [1, 2], noise: [3, 4, 5], all: null} # d
  pvf.flip_probability: [0, 0.1, 0.3] # xi
  pvf.ordinal_decay: [0.01, 0.1, 1] # lambda
  synthetic.positive_share: [0.1, 0.2, 0.4]
  synthetic.noise_features: [1, 3, 8]
  real.pool:
    depth 2: &tree {estimator: sklearn.tree.DecisionTreeClassifier, params: {max_depth: 2}, subsample: 0.7, draws: 100}
    paper: trees
    depth 8: {<<: *tree, params: {max_depth: 8}}
    20 trees: {<<: *tree, params: {max_depth: 4}, draws: 20}
    300 trees: {<<: *tree, params: {max_depth: 4}, draws: 300}
