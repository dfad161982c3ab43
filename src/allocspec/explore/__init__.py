"""The interactive page. `workbench` holds its state in plain Python, and only `page` and `server` need Shiny."""
