"""The methods of `solve`, one to a file. Each is a function from a `Job` to a `Solution`."""
