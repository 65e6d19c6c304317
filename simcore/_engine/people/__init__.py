"""Running people: the tables of their plan, their worlds, and their memory."""
