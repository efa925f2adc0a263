"""Whatever the user holds -> observed cells and labels, or a clear error."""
