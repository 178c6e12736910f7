"""What may lie ahead for one portfolio: its worst past periods, and a range for the future."""
