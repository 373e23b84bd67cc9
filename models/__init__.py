"""The mathematics: no file, socket, clock or database."""
