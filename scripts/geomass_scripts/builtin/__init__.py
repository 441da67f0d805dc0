"""Makes the tables that are built into the program, in src/earth/data."""
