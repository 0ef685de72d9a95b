"""Methods that answer questions about a net."""
