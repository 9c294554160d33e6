"""The plots. Each draws what it is given, and can be saved as an image or a table."""
