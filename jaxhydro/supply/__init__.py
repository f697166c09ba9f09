"""A water supply: its balance, its file, and its risk, yield and sweeps."""
