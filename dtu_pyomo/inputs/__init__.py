"""Everything that users give us: the config, and the files that it and the commands name."""
