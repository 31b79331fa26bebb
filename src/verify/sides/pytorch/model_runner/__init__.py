"""Runs a model of returnn.frontend for a verification."""
