"""What users declare, and its checked form, the `System`."""
