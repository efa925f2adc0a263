"""scikit-learn's contract: parameters, fitted attributes and output containers."""
