"""What a report says, gathered and verified before anything is written."""
