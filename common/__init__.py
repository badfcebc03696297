"""What every layer shares: errors, progress, atomic writes, array types, constants and colours."""
