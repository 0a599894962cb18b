"""What every layer uses: errors, progress, options, text, hashing and the compiling of kernels."""
