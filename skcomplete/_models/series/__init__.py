"""Tables whose rows are time steps. Arrays here hold one series in each row, with NaN for gaps."""
