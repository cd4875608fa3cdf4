figures:
  dpi: 30
  formats:
  - png
metrics:
- ie@0.1
- f1
real:
  datasets:
    breast: null
    cervical: null
    drawn:
      generator: my_study.correlated
      grid:
        rho:
        - 0
        - 0.9
      params:
        rows: 200
    numbers:
      drop:
      - sex
      - city
      - stage
      path: cohort.csv
      positive: 'yes'
      target: outcome
    staged:
      external:
        accept:
        - outcome
        path: elsewhere.csv
      ordinal:
        stage:
        - I
        - II
        - III
      path: cohort.csv
      positive: 'yes'
      target: outcome
    ward:
      path: cohort.csv
      positive: 'yes'
      target: outcome
  folds: 2
  guided: true
  max_subsets: 2
  measures:
    efficiency:
      function: calls.efficiency
  methods:
    cv:
      function: my_study.cross_validated
      params:
        folds: 2
    declared:
      encoded: false
      function: calls.declared
    grid:
      function: pvf.select
      grid:
        noise:
        - rank
        - joint
      params:
        sets: 10
    like_the_classifier:
      function: calls.like_the_classifier
    like_the_search:
      function: calls.like_the_search
    median:
      function: pvf.select
      params:
        aggregate: median
        sets: 10
        y_train: null
    stated:
      function: pvf.select
      params:
        noise: rank
        sets: 10
        y_train: null
  noise: rank
  pool:
    draws: 6
    estimator: sklearn.tree.DecisionTreeClassifier
    params:
      max_depth: 3
    subsample: 0.7
  sigmas:
  - 0.1
  - 0.3
  subset_size: 60
synthetic:
  repetitions: 40
  separations:
  - 0.5
  sigmas:
  - 0.01
  - 0.1
  sizes:
  - 50
vary:
  pvf.replicas:
  - 1
