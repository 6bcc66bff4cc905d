"""One module per built-in charging algorithm, named after it."""
