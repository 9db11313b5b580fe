"""What a method relies on: what it loses without each part, and how the parts follow the target."""
