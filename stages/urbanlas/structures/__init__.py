"""Bridge decks, wires and pylons."""
