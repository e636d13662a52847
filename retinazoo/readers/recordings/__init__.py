"""A user's own recording, from any of the formats that `data=file` reads."""
