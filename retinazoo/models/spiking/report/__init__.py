"""What the report of a spike model shows and says."""
