"""The coder of `.gsum` files. Every constant and every step here is part of the format, and all of it is integers.

Each function both encodes and decodes, so that the two cannot drift apart. Libraries of entropy coders want all
probabilities ahead, or a call from Python for each; here each depends on the bits before it.
"""
