"""What is minimised, with its derivatives and the bound that proves its minimum."""
