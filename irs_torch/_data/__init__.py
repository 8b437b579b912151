"""Where channels come from: scenarios, ray-traced paths and files."""
