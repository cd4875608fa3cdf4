# The claims that we chose from Zhang, Tran and Weng (arXiv 2511.14317), in our words, and the study that they rest on.
#
# `range` is where the quantity lies if the claim holds; null leaves a side open. Counts are hits out of
# 5,000 repetitions, averaged over a band's separations. Where the paper gives only a direction, we ask
# for at least one count, and we read "approximately 90%" as 85% to 95%.
# A claim gives a row of claims.csv for each of its metrics, in this order, so add new claims at the end.

protocol:
  # The code hashes of the first release. Later code follows the protocol if sweep/equivalent_code.json lists it with them.
  code: {synthetic: 8a3e331940ac7f85, real: 47f2baafd7703799}
  pvf: {replicas: 7, sets: 100, level: 0.25}
  synthetic: {positive_share: 0.2, validation_share: 0.3, noise_features: 3, perturb: null}
  real: {subset_size: 100, folds: 5, ordinal_decay: 0.1, perturb: null}
  flip_probability: 0.1
  sizes: [50, 100]
  separations: [0.1, 0.3, 0.5, 0.7, 0.9, 1.1, 1.3, 1.5, 1.7, 1.9, 2.1, 2.3, 2.5, 2.7, 2.9]
  sigmas: [0.000001, 0.00001, 0.0001, 0.001, 0.01, 0.1]
  repetitions: 5000
  splits: {breast: 25, cervical: 30}

claims:
  - id: share_positive
    claim: PVF finds the true pair more often in about 90% of configurations
    measure: positive_share
    metrics: [ie@0.1, ie@0.3]
    range: [0.85, 0.95]
  - id: share_positive_large_capacity
    claim: PVF is still ahead in most configurations at large capacities
    measure: positive_share
    metrics: [ie@0.7, ie@0.9]
    range: [0.5, null]

  - id: gain_n50_low
    claim: At n = 50 and low separability, PVF at its best sigma gains 42 to 65 hits
    measure: best_gain
    where: {n: 50, band: low}
    metrics: [ie@0.1, ie@0.3, ie@0.5, ie@0.7, ie@0.9, f1/accuracy]
    range: [42, 65]
  - id: loss_n100_moderate
    claim: At n = 100 and moderate separability, PVF at its best sigma loses by fewer than 20 hits
    measure: best_gain
    where: {n: 100, band: moderate}
    metrics: [ie@0.7, ie@0.9]
    range: [-20, -1]

  - id: tiny_sigma_n50_low
    claim: At n = 50 and low separability, PVF gains even at sigma = 1e-6
    measure: gain
    where: {n: 50, band: low, sigma: 0.000001}
    metrics: [ie@0.1, f1/accuracy]
    range: [1, null]
  - id: tiny_sigma_n100_low
    claim: At n = 100 and low separability, PVF gains even at sigma = 1e-6
    measure: gain
    where: {n: 100, band: low, sigma: 0.000001}
    metrics: [ie@0.1, f1/accuracy]
    range: [1, null]

  - id: large_sigma_n50_low
    claim: At n = 50 and low separability, PVF loses at sigma = 0.1
    measure: gain
    where: {n: 50, band: low, sigma: 0.1}
    metrics: [f1/accuracy]
    range: [null, -1]
  - id: sigma_trend_n50_low
    claim: At n = 50 and low separability, the gain falls from sigma = 1e-6 to 0.1
    measure: sigma_trend
    where: {n: 50, band: low}
    metrics: [ie@0.1, f1/accuracy]
    range: [null, -1]
  - id: sigma_trend_n100_low
    claim: At n = 100 and low separability, the gain falls from sigma = 1e-6 to 0.1
    measure: sigma_trend
    where: {n: 100, band: low}
    metrics: [ie@0.1, f1/accuracy]
    range: [null, -1]
  - id: sigma_trend_n50_high
    claim: At n = 50 and high separability, the gain rises from sigma = 1e-6 to 0.1
    measure: sigma_trend
    where: {n: 50, band: high}
    metrics: [ie@0.1, f1/accuracy]
    range: [1, null]
  - id: sigma_trend_n100_high
    claim: At n = 100 and high separability, the gain rises from sigma = 1e-6 to 0.1
    measure: sigma_trend
    where: {n: 100, band: high}
    metrics: [ie@0.1, f1/accuracy]
    range: [1, null]

  - id: capacity_trend_n50_high
    claim: At n = 50 and high separability, the best gain is larger at capacity 0.1 than at 0.9
    measure: capacity_trend
    where: {n: 50, band: high, against: ie@0.9}
    metrics: [ie@0.1]
    range: [1, null]
  - id: capacity_trend_n100_high
    claim: At n = 100 and high separability, the best gain is larger at capacity 0.1 than at 0.9
    measure: capacity_trend
    where: {n: 100, band: high, against: ie@0.9}
    metrics: [ie@0.1]
    range: [1, null]

  # Shares of splits, at the sigma that the paper found best. For the breast data at capacities 0.1 and 0.3,
  # its results give sigma as 0.2 to 0.3, and its sensitivity analysis as 0.3.
  - {dataset: cervical, sigma: 0.01, metrics: [ie@0.1], pvf_wins: 0.6, traditional_wins: 0.267, ties: 0.133}
  - dataset: cervical
    sigma: 0.01
    metrics: [ie@0.3, ie@0.5, ie@0.7, ie@0.9]
    pvf_wins: [0.433, 0.467]
    traditional_wins: [0.333, 0.367]
    ties: 0.2
  - {dataset: cervical, sigma: 0.000001, metrics: [f1], pvf_wins: 0.5, traditional_wins: 0.333, ties: 0.167}
  - {dataset: breast, sigma: 0.3, metrics: [ie@0.1], pvf_wins: 0.52, traditional_wins: 0.2, ties: 0.28}
  - {dataset: breast, sigma: 0.3, metrics: [ie@0.3], pvf_wins: 0.48, traditional_wins: 0.2, ties: 0.32}
  - {dataset: breast, sigma: 0.2, metrics: [ie@0.5, ie@0.7, ie@0.9], pvf_wins: 0.4, traditional_wins: 0.4, ties: 0.2}
  - {dataset: breast, sigma: 0.2, metrics: [f1], pvf_wins: 0.52, traditional_wins: 0.16, ties: 0.32}

  - id: always_ahead_n50
    claim: At n = 50, PVF at its best sigma gains in all three bands of separability
    measure: least_best_gain
    where: {n: 50}
    metrics: [ie@0.1, ie@0.3, ie@0.5, ie@0.7, ie@0.9, f1/accuracy]
    range: [1, null]

  # At n = 100 the paper names the metrics and the sigmas of the dip. At n = 50 it names neither, so we take the same
  # sigmas, and the two metrics of the other trends.
  - id: dip_n50_moderate
    claim: At n = 50 and moderate separability, the gain dips at sigma = 0.01
    measure: dip
    where: {n: 50, band: moderate, sigmas: [0.001, 0.01, 0.1]}
    metrics: [ie@0.1, f1/accuracy]
    range: [1, null]
  - id: dip_n100_moderate
    claim: At n = 100 and moderate separability, the gain dips at sigma = 0.01
    measure: dip
    where: {n: 100, band: moderate, sigmas: [0.001, 0.01, 0.1]}
    metrics: [ie@0.1, ie@0.3]
    range: [1, null]

  # The paper reports ties on breast up to this sigma. We read that as a tie in every split, at the largest such sigma.
  - id: breast_ties_tiny_sigma
    dataset: breast
    sigma: 0.0001
    metrics: [ie@0.1, ie@0.3, ie@0.5, ie@0.7, ie@0.9, f1]
    ties: 1.0
