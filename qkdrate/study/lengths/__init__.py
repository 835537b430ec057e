"""Plans, and the key lengths that they give to blocks."""
