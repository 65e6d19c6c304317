"""The files and rules of forecasting hubs, and submissions to them."""
