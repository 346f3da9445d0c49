name: not-yet-treated
description: Coverage of the pooled placebo intervals, where units that start later serve as donors.
seed: 2026
replications: 200
design:
  name: shocks
  n: 25
  size_ratio: 10
  shock_sd: 0.15
  size: 0.2
  post_periods: 5
  delays: [0, 0, 0, 1, 1, 1, 2, 2, 2, 3, 3, 3]
grid: {donors: [3, 8]}
methods:
  exact: {solver: exact, placebo: true, not_yet_treated: true, last_event_time: 1}
