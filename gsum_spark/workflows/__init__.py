"""Jobs that compose methods: nightly runs, resuming after a kill, and comparing summaries."""
