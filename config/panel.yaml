# The study behind the defaults of `select`: twelve tables, three pools, and subsets of 100 rows and, where 150 are
# left to score on, of 400. First run scripts/export-panel, which writes the tables that are not built in.
results: results-panel
synthetic: null
metrics: [ie@0.1, ie@0.3]

pvf:
  flip_probability: 0 # so rank noise redraws categories, as it does in select
  sets: 40 # not 100, since the mixed pools must predict every set

real:
  noise: rank
  guided: true
  sigmas: [0.18, 0.25, 0.35, 0.5, 0.7, 1]
  partitions: 10
  max_subsets: 1
  datasets:
    breast: &breast {builtin: breast}
    breast_logistic: {<<: *breast, pool: logistic}
    breast_mixed: {<<: *breast, pool: mixed}
    breast_400: {<<: *breast, subset_size: 400}
    breast_logistic_400: {<<: *breast, pool: logistic, subset_size: 400}
    breast_mixed_400: {<<: *breast, pool: mixed, subset_size: 400}
    cervical: &cervical {builtin: cervical}
    cervical_logistic: {<<: *cervical, pool: logistic}
    cervical_mixed: {<<: *cervical, pool: mixed}
    cervical_400: {<<: *cervical, subset_size: 400}
    cervical_logistic_400: {<<: *cervical, pool: logistic, subset_size: 400}
    cervical_mixed_400: {<<: *cervical, pool: mixed, subset_size: 400}
    pima: &pima {path: data/panel/pima.csv, target: outcome, accept: [Plas, Pres, Mass]} # its zeros stay, as published
    pima_logistic: {<<: *pima, pool: logistic}
    pima_mixed: {<<: *pima, pool: mixed}
    pima_400: {<<: *pima, subset_size: 400}
    pima_logistic_400: {<<: *pima, pool: logistic, subset_size: 400}
    pima_mixed_400: {<<: *pima, pool: mixed, subset_size: 400}
    saheart: &saheart {path: data/panel/saheart.csv, target: outcome}
    saheart_logistic: {<<: *saheart, pool: logistic}
    saheart_mixed: {<<: *saheart, pool: mixed}
    haberman: &haberman {path: data/panel/haberman.csv, target: outcome}
    haberman_logistic: {<<: *haberman, pool: logistic}
    haberman_mixed: {<<: *haberman, pool: mixed}
    mammographic: &mammographic {path: data/panel/mammographic.csv, target: outcome, nominal: [Shape, Margin]}
    mammographic_logistic: {<<: *mammographic, pool: logistic}
    mammographic_mixed: {<<: *mammographic, pool: mixed}
    mammographic_400: {<<: *mammographic, subset_size: 400}
    mammographic_logistic_400: {<<: *mammographic, pool: logistic, subset_size: 400}
    mammographic_mixed_400: {<<: *mammographic, pool: mixed, subset_size: 400}
    bupa: &bupa {path: data/panel/bupa.csv, target: outcome}
    bupa_logistic: {<<: *bupa, pool: logistic}
    bupa_mixed: {<<: *bupa, pool: mixed}
    wisconsin: &wisconsin {path: data/panel/wisconsin.csv, target: outcome}
    wisconsin_logistic: {<<: *wisconsin, pool: logistic}
    wisconsin_mixed: {<<: *wisconsin, pool: mixed}
    wisconsin_400: {<<: *wisconsin, subset_size: 400}
    wisconsin_logistic_400: {<<: *wisconsin, pool: logistic, subset_size: 400}
    wisconsin_mixed_400: {<<: *wisconsin, pool: mixed, subset_size: 400}
    australian: &australian {path: data/panel/australian.csv, target: outcome}
    australian_logistic: {<<: *australian, pool: logistic}
    australian_mixed: {<<: *australian, pool: mixed}
    australian_400: {<<: *australian, subset_size: 400}
    australian_logistic_400: {<<: *australian, pool: logistic, subset_size: 400}
    australian_mixed_400: {<<: *australian, pool: mixed, subset_size: 400}
    ionosphere: &ionosphere {path: data/panel/ionosphere.csv, target: outcome}
    ionosphere_logistic: {<<: *ionosphere, pool: logistic}
    ionosphere_mixed: {<<: *ionosphere, pool: mixed}
    spectf: &spectf {path: data/panel/spectf.csv, target: outcome}
    spectf_logistic: {<<: *spectf, pool: logistic}
    spectf_mixed: {<<: *spectf, pool: mixed}
    kc1: &kc1 {path: data/panel/kc1.csv, target: outcome}
    kc1_logistic: {<<: *kc1, pool: logistic}
    kc1_mixed: {<<: *kc1, pool: mixed}
    kc1_400: {<<: *kc1, subset_size: 400}
    kc1_logistic_400: {<<: *kc1, pool: logistic, subset_size: 400}
    kc1_mixed_400: {<<: *kc1, pool: mixed, subset_size: 400}
