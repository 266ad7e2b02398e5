"""Verification, convergence studies and reports."""
