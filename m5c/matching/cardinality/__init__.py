"""Cardinality matching (Zubizarreta, Paredes and Rosenbaum 2014): select the largest balanced sample, then pair it.

`balanced.py` gives the steps. `pools.py` says which controls a unit may have, `formulation.py` states the integer
program, `search.py` solves it, and `pairing.py` forms the matched sets.
"""
