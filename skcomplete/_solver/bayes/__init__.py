"""What the regressions learn beside the lines: priors, their features, and their axes."""
