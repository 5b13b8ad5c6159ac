"""The command line. It imports the engine only inside a command, so that --help is quick."""
