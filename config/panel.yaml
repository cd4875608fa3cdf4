# Six clinical tables, each with a pool of trees and a pool of logistic models: the study behind the default noise.
# First run scripts/export-panel, which writes the four tables that are not built in.
results: results-panel
synthetic: null

real:
  sigmas: [0.01, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 1]
  flip_probabilities: [0, 0.02, 0.05, 0.1, 0.2]
  partitions: 20
  sigma_rules: true
  datasets:
    breast: {builtin: breast}
    breast_logistic: {builtin: breast, pool: logistic}
    cervical: {builtin: cervical}
    cervical_logistic: {builtin: cervical, pool: logistic}
    pima: {path: data/panel/pima.csv, target: outcome}
    pima_logistic: {path: data/panel/pima.csv, target: outcome, pool: logistic}
    saheart: {path: data/panel/saheart.csv, target: outcome}
    saheart_logistic: {path: data/panel/saheart.csv, target: outcome, pool: logistic}
    haberman: {path: data/panel/haberman.csv, target: outcome}
    haberman_logistic: {path: data/panel/haberman.csv, target: outcome, pool: logistic}
    mammographic: &mammographic
      path: data/panel/mammographic.csv
      target: outcome
      nominal: [Shape, Margin]
      ordinal: {BI-RADS: null, Density: null}
    mammographic_logistic: {<<: *mammographic, pool: logistic}
