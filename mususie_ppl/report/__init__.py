"""Results for people: terminal tables, CSV, plots and the HTML page."""
