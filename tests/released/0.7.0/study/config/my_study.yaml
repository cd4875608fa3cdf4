# Does PVF choose models that hold up when new patients are measured with more error?
# The generator, the measure and cross_validated are in my_study.py, beside the Snakefile.
results: results-my-study
synthetic: null
metrics: [ie@0.1, auc]

pvf:
  flip_probability: 0 # so that categories are redrawn, as they are in pvf.select

real:
  noise: joint
  guided: true
  sigmas: [0.35, 0.7] # the defaults of pvf.select, with and without the guide
  partitions: 40
  subset_size: [100, 300]
  max_subsets: 1
  pool: {estimator: sklearn.linear_model.LogisticRegression, params: {class_weight: balanced}, features: 2, draws: all}
  datasets:
    breast: null
    cervical: null
    remeasured: {generator: my_study.remeasured, params: {rows: 300}, grid: {rho: [0, 0.9], error: [0, 1]}}
  methods:
    # Without y_train, PVF is not guided. Rank noise is independent in each feature.
    plain_pvf: {function: pvf.select, params: {sigma: 0.7, y_train: null}, grid: {noise: [rank, joint]}}
    cv_by_log_loss: {function: my_study.cross_validated, params: {metric: neg_log_loss}}
  measures:
    true_pair: {function: my_study.is_true_pair}
