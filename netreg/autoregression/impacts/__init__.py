"""How a change of a covariate at one node moves the responses of all.

A variable that enters as x, V_1 x, ... with the coefficients b_c has the matrix of effects
E = sum_c b_c S^-1 V_c. With several responses, block (r, j) of S^-1 takes equation j to
response r.
"""
