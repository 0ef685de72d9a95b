"""A pizza production line whose log names the station that stopped, but not the machine."""
