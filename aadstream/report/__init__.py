"""HTML reports and the live page."""
