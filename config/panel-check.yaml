# The defaults of `select` on seven tables that had no part in designing or choosing them, and under more metrics.
# First run scripts/export-panel.
results: results-panel-check
synthetic: null
metrics: [ie@0.1, ie@0.3, ie@0.7, f1]

pvf:
  flip_probability: 0 # so rank noise redraws categories, as it does in select
  sets: 40 # not 100, since the mixed pools must predict every set

real:
  noise: rank
  guided: true
  sigmas: [0.25, 0.35, 0.5, 0.7]
  partitions: 8
  max_subsets: 1
  datasets:
    breast: null
    cervical: null
    crx: &crx {path: data/panel/crx.csv, target: outcome, accept: [A15]}
    crx_logistic: {<<: *crx, pool: logistic}
    crx_mixed: {<<: *crx, pool: mixed}
    crx_400: {<<: *crx, subset_size: 400}
    crx_logistic_400: {<<: *crx, pool: logistic, subset_size: 400}
    crx_mixed_400: {<<: *crx, pool: mixed, subset_size: 400}
    ecoli1: &ecoli1 {path: data/panel/ecoli1.csv, target: outcome}
    ecoli1_logistic: {<<: *ecoli1, pool: logistic}
    ecoli1_mixed: {<<: *ecoli1, pool: mixed}
    glass0: &glass0 {path: data/panel/glass0.csv, target: outcome}
    glass0_logistic: {<<: *glass0, pool: logistic}
    glass0_mixed: {<<: *glass0, pool: mixed}
    new_thyroid1: &new_thyroid1 {path: data/panel/new_thyroid1.csv, target: outcome, accept: [TSH_value]}
    new_thyroid1_logistic: {<<: *new_thyroid1, pool: logistic}
    new_thyroid1_mixed: {<<: *new_thyroid1, pool: mixed}
    pc1: &pc1 {path: data/panel/pc1.csv, target: outcome}
    pc1_logistic: {<<: *pc1, pool: logistic}
    pc1_mixed: {<<: *pc1, pool: mixed}
    pc1_400: {<<: *pc1, subset_size: 400}
    pc1_logistic_400: {<<: *pc1, pool: logistic, subset_size: 400}
    pc1_mixed_400: {<<: *pc1, pool: mixed, subset_size: 400}
    vehicle1: &vehicle1 {path: data/panel/vehicle1.csv, target: outcome}
    vehicle1_logistic: {<<: *vehicle1, pool: logistic}
    vehicle1_mixed: {<<: *vehicle1, pool: mixed}
    vehicle1_400: {<<: *vehicle1, subset_size: 400}
    vehicle1_logistic_400: {<<: *vehicle1, pool: logistic, subset_size: 400}
    vehicle1_mixed_400: {<<: *vehicle1, pool: mixed, subset_size: 400}
    yeast1: &yeast1 {path: data/panel/yeast1.csv, target: outcome}
    yeast1_logistic: {<<: *yeast1, pool: logistic}
    yeast1_mixed: {<<: *yeast1, pool: mixed}
    yeast1_400: {<<: *yeast1, subset_size: 400}
    yeast1_logistic_400: {<<: *yeast1, pool: logistic, subset_size: 400}
    yeast1_mixed_400: {<<: *yeast1, pool: mixed, subset_size: 400}
