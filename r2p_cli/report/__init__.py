"""Models and evaluations as text, Markdown, HTML, CSV, JSON and SQL. No heavy imports."""
