"""Tables, plots and reports for people to read."""
