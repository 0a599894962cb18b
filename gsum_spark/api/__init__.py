"""The public names. Each is a thin facade over the layers below, which know nothing of it."""
