"""How tasks run: their graphs, their memory budget, and the journal that lets a run resume."""
