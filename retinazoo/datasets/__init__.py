"""What `data=NAME` gives."""
