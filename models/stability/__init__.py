"""Probabilistic transient stability, after Li and Lu.

"Monte Carlo method for probabilistic transient stability assessment", 2005.
"""
