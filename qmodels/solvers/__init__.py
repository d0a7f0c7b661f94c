"""Numerics that know no model. Private: the public names are in `qmodels`.

A chain arrives here as `rates`, a CSR array of its positive off-diagonal entries.
"""
