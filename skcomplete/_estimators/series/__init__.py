"""The imputer for tables whose rows are time steps."""
