"""The past, given all the data: smoothed paths, and scenarios that change them."""
