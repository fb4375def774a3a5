"""The sizes past which input is refused. docs/input.md states them."""

MAX_CELLS = 500_000_000  # values held at once: all of a dense table, the non-zero ones of a sparse one
MAX_NAMES = 20_000_000  # rows, or columns
MAX_BYTES = 8 * 2**30  # of a text table, and of anything once decompressed
MAX_DOCUMENT_BYTES = 2**30  # of JSON and workbooks, which are parsed whole
MAX_SHEET_CELLS = 100_000_000
MAX_EMPTY = 1_000_000  # cells of a sheet, or of a sparse matrix, whatever it holds
MAX_EMPTY_PER_VALUE = 100  # more such cells of a sheet, for each that is filled
MAX_LINES_PER_VALUE = 10  # nameless rows and columns of a larger sparse matrix
MAX_LINE = 64 * 2**20  # characters
# A count table that is 99% zeros shrinks about a hundredfold.
MAX_EXPANSION = 500
EXPANSION_ALLOWANCE = 128 * 2**20
MAX_POLYCHORIC = 2000  # variables; every subsample maximises a likelihood for each pair

# With fewer, the default twenty subsamples hardly differ from each other.
MIN_SAMPLES = 8
FEW_SAMPLES = 40
