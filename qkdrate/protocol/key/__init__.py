"""How the key is made, and what correcting it costs."""
