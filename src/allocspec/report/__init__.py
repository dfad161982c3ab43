"""Results as text, Markdown, JSON and CSV. Nothing here prints: each format gives bytes."""
