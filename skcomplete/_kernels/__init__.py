"""Compiled passes over observed cells, and the threads that run them."""
