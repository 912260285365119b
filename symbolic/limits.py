"""Limits on input, far above real use, that keep a hostile model from exhausting the machine."""

FILE_BYTES = 5_000_000
EXPRESSION_CHARACTERS = 20_000
NESTING = 40
NUMBER_DIGITS = 4_000  # of an exact numerator or denominator; also the largest decimal exponent
ROOT_DIGITS = 500  # of a number under a root
EXPONENT = 10_000  # of a numeric power
MAGNITUDE_DIGITS = 10_000  # values computed from a model lie within 10^±this
STATES = 10_000
PERIODIC_STATES = 500  # the propagator is a dense matrix
SPARSE_STATES = 10_000_000
COORDINATES = 50
LEVELS = 1024  # of a quantum machine
ELEMENTS = 300_000  # of its density matrix that are not always zero
LIOUVILLIAN_TERMS = 200_000_000  # products of two entries of a jump operator
DENSE_ELEMENTS = 4096  # rows of the largest full matrix, also within the factors of a sparse one
ADJOINT_ROWS = 64  # of a generator for perturbation theory; larger ones get differences
TRANSITIONS = 100_000
STROKES = 10_000
PARAMETERS = 10_000
DIGITS = 20_000
OPTIMUM_DIGITS = 1_000
SHAPED_PIECES = 1_000  # parameters that freeing controls may add
FRONT_POINTS = 1_000
SWEEP_POINTS = 10_000_000
# Of an exact distribution at a finite time:
LATTICE_STATES = 256  # or elements of a density matrix
LATTICE_CYCLES = 10**12
LATTICE_DIMENSIONS = 12
LATTICE_POINTS = 20_000_000  # of a grid
LATTICE_ATOMS = 5_000_000  # points, for each of which η is worked out
LATTICE_OPERATIONS = 10**10  # on a grid, each about as long as a product of two floats
LATTICE_PRODUCTS = 40_000_000  # of the terms of a finite sum
ROWS = 50_000_000  # of a simulation
JUMPS = 10**11
TIME_STEPS = 10**11  # of a simulation
ORDER = 100  # of a cumulant or an expansion
