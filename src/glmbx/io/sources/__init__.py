"""Each kind of input as a `Source`: named columns, in chunks."""
