"""Downloads from Xena hubs and other servers."""
