name: rivals
description: Synthetic controls against five differences in differences, in scenarios that favour each in turn.
seed: 2026
replications: 100
design: {name: trends, n: 1000, periods: 4, size: 0.5}
grid:
  scenario: [mixture, unit-trends, common-trends, shocks, stretch, composition]
methods:
  exact: {solver: exact}
  joint: {solver: exact, aggregation: joint}
  corrected: {solver: exact, correct: true}
  quantile: {solver: quantile}
  sum-to-one: {solver: quantile, simplex: false}
  changes-in-changes: {estimator: changes-in-changes}
  quantile-did: {estimator: quantile-did}
  cdf-did: {estimator: cdf-did}
  synthetic-did: {estimator: synthetic-did}
  weighted-did: {estimator: weighted-did}
