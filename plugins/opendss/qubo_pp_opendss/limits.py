"""The limits on a model. Each is far above what the largest public feeders need."""

# EPRI's circuit 24, with 7,500 nodes, takes 0.2 GB.
MOST_MEMORY_BYTES = 4 << 30
# The processor time of one command. A solution of the IEEE 9500 feeder, of 15,000 lines, takes 1 s.
COMMAND_S, COMMAND_S_PER_LINE, COMMAND_S_PER_DATA_MB = 5.0, 0.001, 0.5
# A state that does not converge uses up all its iterations, and must still end as "no solution".
STATE_PATIENCE = 6
# A year has 525,600 minutes.
MOST_STEPS = 1_000_000
# Models redirect to a file of line codes once per feeder, at most.
MOST_READINGS_OF_A_FILE, MOST_REPEATED_LINES, DEEPEST_REDIRECT = 1000, 200_000, 100
MOST_FILE_BYTES = 500_000_000
