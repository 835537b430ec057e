"""One page for someone who must sign a key off, and will not run anything."""
