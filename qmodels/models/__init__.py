"""One module or folder for each paper. Private: the public names are in `qmodels`."""
