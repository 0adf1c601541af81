"""Autocorrelated errors: y = sum_l rho_l W_l y + X beta + u, with u = lambda M u + e."""
