"""The largest spec that is accepted. Past these, a typo would exhaust memory instead of getting a message."""

FILE_BYTES = 250_000
YAML_DEPTH = 12
YAML_ALIASES = 100
YAML_VALUES = 50_000  # with every alias expanded
NAME_LENGTH = 100

CELLS = 10_000
METHODS = 200  # with their grids expanded
PAIRS = 50_000  # cells x methods
REPLICATIONS = 10_000_000
ROWS = 100_000_000  # cells x methods x replications

SAMPLE_SIZE = 1_000_000
PERIODS = 200
DONORS = 200
VALUES_PER_DRAW = 50_000_000  # n x outcomes x units x periods
STATISTICS = 200  # of each kind under `effects`
BOOTSTRAP = 10_000
FEWEST_BAND_DRAWS = 20
