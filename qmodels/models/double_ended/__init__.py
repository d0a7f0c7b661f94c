"""Two kinds of impatient customers who wait for each other."""
