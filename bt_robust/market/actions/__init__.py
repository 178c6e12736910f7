"""Corporate actions: those that a source lists, that prices imply, and that a user records."""
