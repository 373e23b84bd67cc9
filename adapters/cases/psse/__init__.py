"""PSS/E: RAW versions 29 to 36, RAWX, and the machines of a .dyr file."""
