"""From runs to scores: tuning a policy for a budget, and its means with their intervals."""
