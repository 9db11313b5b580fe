"""What each command does: plan, compute, track, report."""
