"""The methods that summarize a graph. `contract` says what a method provides, and `registry` lists them."""
