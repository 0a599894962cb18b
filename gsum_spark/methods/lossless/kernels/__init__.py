"""Functions of arrays that compute the costs of supernodes, and that merge and change them."""
