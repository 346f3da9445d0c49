name: staggered
description: Coverage, width and power of the pooled placebo intervals, with several treated units.
seed: 2026
replications: 200
design: {name: shocks, n: 25, size_ratio: 10, shock_sd: 0.15, size: 0.2, periods: 3, post_periods: 2}
cells:
  - {donors: 20, delays: [0, 0, 1]}
  - {donors: 15, delays: [0, 0, 0, 0, 0, 1, 1, 1, 1, 1]}
methods:
  exact: {solver: exact, placebo: true}
