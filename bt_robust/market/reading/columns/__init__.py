"""Finding what each column of a price table holds, from its name and its values."""
