"""One module per file format. Each defines a `Reader`, which the registry lists."""
