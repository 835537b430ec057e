"""What is known of the rounds, from a simulation or from counts, as constraints."""
