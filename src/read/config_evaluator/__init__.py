"""Evaluates a RETURNN config with the standard library alone. ../evaluate.ts is the caller."""
