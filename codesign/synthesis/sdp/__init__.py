"""The outer loop of Algorithm 1: the SDPs of Theorems 2 and 3, and the checks on their answers."""
