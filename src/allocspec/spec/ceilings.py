"""How large a spec may be. Each ceiling lies far above real use, and stops a slip from exhausting the machine."""

MOST_BYTES = 32 * 2**20  # of the YAML file
MOST_DEPTH = 32  # lists and mappings inside one another
MOST_VALUES = 3_000_000  # written out, keys included
MOST_REPEATED = 2_000_000  # values that aliases and merge keys stand for
CHARACTERS_IN_A_VALUE = 16  # a longer text counts as several values where an alias repeats it
MOST_SCENARIOS = 200  # each is loaded on its own
MOST_INLINE_CELLS = 10_000_000  # rows times columns, where every row may bring new columns
MOST_ROWS = 10_000_000  # targets, limits and components, once lists and levels are expanded
MOST_CELLS = 100_000_000  # strata times variables and costs
MOST_MEMBERS = 50_000_000  # strata, counted once for each domain that holds them
MOST_ESTIMATES = 25_000_000  # variables and costs times the levels of all domains
SCOPE_WEIGHT = 10  # a variable in a domain is a Python object, and counts as this many rows however few levels it has

LARGEST_SIZE = 1e15  # floats count whole numbers exactly only up to about 9e15
# Within these magnitudes deff·N²·S²/R, summed over all strata, stays far from overflow.
LARGEST_NUMBER = 1e50
SMALLEST_DIVISOR = 1e-50
