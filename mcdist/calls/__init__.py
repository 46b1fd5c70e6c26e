"""The public functions that run one plan."""
