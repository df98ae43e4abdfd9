"""The largest requests that are accepted. `docs/performance.md` lists them for users."""

MAX_COUPLINGS = 40
MAX_BINS = 100_000
MAX_CATEGORIES = 200
MAX_EXPERIMENTS = 1_000_000
MAX_ENTRIES_TO_DRAW_FROM = 10_000_000
MAX_BYTES_OF_SUMS = 4 * 2**30
