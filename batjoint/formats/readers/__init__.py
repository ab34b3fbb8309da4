"""One module per file format, with a `Reader` that the registry lists. `<format>_file` opens its container."""
