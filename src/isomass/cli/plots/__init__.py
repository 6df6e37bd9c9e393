"""The commands' pictures. These modules load Matplotlib."""
