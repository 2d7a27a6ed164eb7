"""Other people's networks and code, and how they are checked before they are trusted with a session."""
