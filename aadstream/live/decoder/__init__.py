"""What decides in a live session: a network or a learner in a process of its own, or another program."""
