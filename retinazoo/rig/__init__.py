"""What runs during a closed-loop experiment: the controller, its trials, and spike detection."""
