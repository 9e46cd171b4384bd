"""The bench: device interfaces, transports, instrument drivers and Zadoff-Chu sounding."""
