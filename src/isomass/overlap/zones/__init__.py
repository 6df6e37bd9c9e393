"""The pieces of zones and any other mesh."""
