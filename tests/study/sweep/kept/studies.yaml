# Small studies that between them reach each way of computing a shard. Their shards, in results/, were written by
# the first code of their list in equivalent_code.json. The last three studies are guided.
# tests/support/kept_shards.py computes them again.
- synthetic: {separations: [0.1, 2.9], repetitions: 40}
  real: {max_subsets: 1, datasets: {breast: {builtin: breast, folds: 2}}}

- synthetic: null
  real: {max_subsets: 1, datasets: {cervical: {builtin: cervical}}}

- seed: 1
  metrics: [ie@0.2, mcc]
  pvf: {aggregate: mean, replicas: 3, sets: 20}
  synthetic: {sizes: [60], separations: [1], sigmas: [0, 1], repetitions: 30, noise_features: 2, perturb: [1, 3]}
  real:
    sigmas: [0, 0.3]
    flip_probabilities: [0, 0.2]
    subset_size: 60
    max_subsets: 1
    folds: 2
    sigma_rules: true
    pool: &trees {estimator: sklearn.tree.DecisionTreeClassifier, params: {max_depth: 3}, subsample: 0.7, draws: 6}
    datasets:
      trees: &table {path: made_up.csv, target: outcome, positive: "yes", ordinal: {stage: [I, II, III]}}
      logistic:
        <<: *table
        perturb: [age, city]
        pool: {estimator: sklearn.linear_model.LogisticRegression, features: 3, subsample: 0.7, draws: 6}
      mixed:
        <<: *table
        pool:
          - {estimator: sklearn.naive_bayes.GaussianNB, sampler: imblearn.over_sampling.RandomOverSampler, draws: 2}
          - {estimator: sklearn.ensemble.RandomForestClassifier, params: {n_estimators: 4}, grid: {max_depth: [2, 3]}}
      imputed: {builtin: cervical, missing: impute, subset_size: 100}

- metrics: [ie@0.1, f1]
  synthetic: {sizes: [50], separations: [1], sigmas: [0.1], repetitions: 10, engine: exact}
  real: &one
    {sigmas: [0.3], subset_size: 60, max_subsets: 1, folds: 2, pool: *trees, datasets: {trees: *table}, engine: exact}

- metrics: [ie@0.1, f1]
  synthetic: {sizes: [50], separations: [1], sigmas: [0.1], repetitions: 3, engine: reference}
  real: {<<: *one, engine: sampled}

- metrics: [ie@0.1, f1]
  pvf: {sets: 10}
  synthetic: null
  real: {<<: *one, engine: auto, noise: rank, guided: true, pool: mixed}

- metrics: [ie@0.1, auc, brier]
  pvf: {sets: 10}
  synthetic: null
  real:
    <<: *one
    engine: auto
    noise: rank
    guided: true
    datasets:
      trees: *table
      drawn: {generator: sklearn.datasets.make_classification, params: {n_samples: 200}, grid: {flip_y: [0, 0.2]}}
    methods:
      guided: {function: pvf.select, params: {noise: rank}}
      median: {function: pvf.select, params: {noise: rank, aggregate: median, y_train: null}}

- metrics: [ie@0.1, auc]
  pvf: {sets: 10}
  synthetic: null
  real:
    <<: *one
    engine: auto
    noise: joint
    guided: true
    subset_size: [60, 80]
    pool: {estimator: sklearn.linear_model.LogisticRegression, features: 3, draws: all}
    datasets:
      related:
        generator: sklearn.datasets.make_classification
        params: {n_samples: 200, n_features: 5}
        grid: {flip_y: [0, 0.1, 0.2]}
    methods:
      quantile: {function: pvf.select, params: {noise: joint, y_train: null}, grid: {aggregate: [q10, median]}}
    measures:
      again: {function: 'sklearn.base:ClassifierMixin.score'}
