"""Named equations and summaries as text, LaTeX, Markdown and HTML."""
