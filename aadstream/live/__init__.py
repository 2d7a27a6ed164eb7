"""A live session: the processes, and what passes between them."""
