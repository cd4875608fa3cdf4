# Does PVF beat cross-validation? The generator and the method are in my_study.py, beside the Snakefile.
results: results-my-study
synthetic: null
metrics: [ie@0.1, auc]

pvf:
  flip_probability: 0 # so rank noise redraws categories, as it does in pvf.select

real:
  noise: rank
  guided: true
  sigmas: [0.35, 0.7] # the defaults of pvf.select, with and without the guide
  partitions: 30
  max_subsets: 2
  pool: {estimator: sklearn.linear_model.LogisticRegression, params: {class_weight: balanced}, features: 2, draws: 10}
  datasets:
    breast: {builtin: breast}
    cervical: {builtin: cervical}
    correlated: {generator: my_study.correlated, params: {rows: 3000}, grid: {rho: [0, 0.5, 0.9]}}
  methods:
    cv_by_metric: {function: my_study.cross_validated}
    cv_by_log_loss: {function: my_study.cross_validated, params: {metric: neg_log_loss}}
