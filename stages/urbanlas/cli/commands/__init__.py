"""One module a command. Each imports its machinery late, so that --help answers at once."""
