"""Words, figures and the HTML page for a result. Internal."""
