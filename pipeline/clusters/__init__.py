"""Starting workers, and whole commands, as batch jobs."""
